package clientcore

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// After roundsBeforeDirect silent retry delays, requests bypass the reserved address.
	roundsBeforeDirect = 2
	// retriesBeforeSuspicion unanswered retries ask for another leader.
	retriesBeforeSuspicion = 3
	// routeProbeDelays is the number of retry delays between tests of the reserved address.
	routeProbeDelays = 4
)

// route is where requests go.
type route struct {
	leader int
	// confirmed says that a coordinator has named the leader, last at namedAt, as armed in this epoch and round.
	confirmed bool
	namedAt   time.Duration
	epoch     uint32
	round     wire.Round
	// direct bypasses the reserved address, which is next tested at probeAt.
	direct  bool
	probeAt time.Duration
	// askedAt is the time of any lane's last question to the coordinators.
	askedAt time.Duration
	view    wire.ViewBody
}

func (p *Proposer) routed() bool { return p.members.LeaderAddress != 0 && !p.route.direct }

// probeRoute tests a bypassed reserved address with a ping that belongs to no session, so that no
// command waits for it. Any answer shows that the route works.
func (l *lane) probeRoute(now time.Duration, out *packet.Outbox) {
	r := &l.p.route
	if !r.direct || now < r.probeAt {
		return
	}
	r.probeAt = now + routeProbeDelays*l.p.retryDelay
	envelope := wire.Envelope{Kind: wire.KindCommands, Responders: uint8(l.responders.choose())}
	l.request(out, true, &envelope, nil, nil)
}

// askLeader keeps asking who leads while the lane waits in vain. It asks more often than it retries,
// so that a long retry delay does not lengthen a takeover.
func (l *lane) askLeader(now time.Duration, out *packet.Outbox) (next time.Duration) {
	if l.floor == l.next {
		return Never
	}
	if !l.wantsView {
		return l.askEarly(now, out)
	}
	// One lane's question serves all, but a complaint is about its own log.
	suspects, last := l.silent > retriesBeforeSuspicion, &l.p.route.askedAt
	interval := min(max(l.p.retryDelay/2, l.timer.delay()/4), l.p.reminderInterval())
	if suspects {
		last = &l.complainedAt
	}
	if *last == 0 || now >= *last+interval {
		*last = now
		l.ask(now, suspects, out)
	}
	return *last + interval
}

// askEarly asks after a failure timeout of silence, since a slow round trip can put the first retry
// long after a takeover. It asks seldom: coordinators tell their recent askers of a new leader.
func (l *lane) askEarly(now time.Duration, out *packet.Outbox) (next time.Duration) {
	oldest, r := l.timers.head, &l.p.route
	if oldest == nil {
		return Never
	}
	at := max(max(oldest.activeAt, l.heardAt)+l.p.failureTimeout, r.askedAt+l.p.reminderInterval())
	if now < at {
		return at
	}
	l.ask(now, false, out)
	return now + l.p.reminderInterval()
}

// reminderInterval is half the time for which a coordinator remembers a question.
func (p *Proposer) reminderInterval() time.Duration {
	return wire.ComplaintLasts * p.failureTimeout / 2
}

func (l *lane) ask(now time.Duration, suspects bool, out *packet.Outbox) {
	l.p.route.askedAt = now
	h := l.header(wire.AskLeader)
	if suspects {
		h.Flags = wire.FlagSuspect
		h.SetLeaderIndex(uint32(l.p.route.leader))
		l.p.events.Inc(leaderSuspected)
	}
	out.AddAll(l.p.members.Coordinators, h.Build(out))
	l.p.events.Inc(leaderAsked)
}

func (p *Proposer) handleView(now time.Duration, h *wire.Header, in packet.Packet) wire.Fault {
	r := &p.route
	if !slices.Contains(p.members.Coordinators, in.Addr) {
		return wire.Stranger
	}
	if !r.view.Get(h.Value(in.Data), p.members.Logs) {
		return wire.BadBody
	}
	leader := int(r.view.Leader)
	if leader == wire.NoLeader {
		return wire.OK
	}
	if leader >= len(p.members.Leaders) {
		return wire.BadBody
	}
	// A deposed coordinator may answer the same question. Later, an older View may be a rebuilt cluster's.
	older := h.Epoch < r.epoch || h.Epoch == r.epoch && h.Round < r.round
	if older && now < r.namedAt+2*p.reminderInterval() {
		return wire.OK
	}
	changed := leader != r.leader || r.confirmed && (h.Epoch != r.epoch || h.Round != r.round)
	if changed {
		p.events.Inc(leaderChanged)
	}
	for i := range p.lanes {
		// Silence before the first View may only mean that no leader was armed yet.
		if l := &p.lanes[i]; changed || !r.confirmed && l.silent > 0 {
			l.restart()
		}
	}
	r.leader, r.confirmed, r.namedAt, r.epoch, r.round = leader, true, now, h.Epoch, h.Round
	return wire.OK
}

func (l *lane) handleRefusal(now time.Duration, h *wire.Header, in packet.Packet) wire.Fault {
	table := l.p.members
	if !members.SentBy(table.Leaders, h.Sender, in.Addr) && in.Addr != table.LeaderAddress {
		return wire.Stranger
	}
	var envelope wire.Envelope
	if _, ok := envelope.Get(h.Value(in.Data), l.extra); !ok {
		return wire.BadBody
	}
	v := l.find(envelope.Seq)
	if envelope.Client != l.p.client || envelope.Session != l.session || v == nil {
		l.p.events.Inc(lateReplies)
		return wire.OK
	}
	// The value stays in flight until its timer ends, which is the pause that the leader needs.
	v.refused = true
	if h.Flags&wire.FlagBusy != 0 {
		l.p.events.Inc(refusedBusy)
		l.congestion.lost(now, v.sent.at)
		l.silent = 0
	} else {
		l.p.events.Inc(refusedDisarmed)
		l.wantsView = true
	}
	return wire.OK
}
