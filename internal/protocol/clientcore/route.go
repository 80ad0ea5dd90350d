package clientcore

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// route knows who leads, and addresses the messages of all sessions.
type route struct {
	members                    *members.Table
	events                     *counters.Set[event]
	retryDelay, failureTimeout time.Duration
	client                     uint32

	leader int
	// confirmed says that a coordinator has named the leader, last at namedAt, as armed in this epoch and round.
	confirmed bool
	namedAt   time.Duration
	epoch     uint32
	round     wire.Round
	// askedAt is the time of the last question to the coordinators.
	askedAt time.Duration
	view    wire.ViewBody

	way   way
	scout scout
	// doubtedAt is when silence last had the scout ask.
	doubtedAt time.Duration
	// The last reply from a replica, if there ever was one, came at repliedAt, in the scout's round repliedInRound.
	everReplied    bool
	repliedAt      time.Duration
	repliedInRound int
}

// news is a reason to send again without waiting for a timeout.
type news uint8

const (
	nothingNew news = iota
	// wayOpen says that the leader is armed and in reach, which may explain an earlier silence.
	wayOpen
	// flightLost says that the leader or the proposer's address has changed under the packets in flight.
	flightLost
)

func (r *route) header(kind wire.Type, log uint16) wire.Header {
	return wire.Header{Type: kind, Cluster: r.members.Limits.Cluster, Log: log, Token: r.client}
}

// request queues a Request whose value is the envelope, head and body. The reply is sure to get
// through from one of the awaited replicas.
func (r *route) request(out *packet.Outbox, log uint16, envelope *wire.Envelope, awaited members.Set, head, body []byte) {
	envelope.ReplyTo = r.scout.replyTo(awaited)
	r.requestBy(r.way.firstHop(r.members, r.leader), out, log, envelope, head, body)
}

func (r *route) requestBy(first hop, out *packet.Outbox, log uint16, envelope *wire.Envelope, head, body []byte) {
	envelope.Client = r.client
	extra := int(log) == r.members.ExtraLog()
	var encoded [wire.ExtraEnvelopeSize]byte
	envelope.Put(encoded[:], extra)
	h := r.header(wire.Request, log)
	h.Flags = first.flags
	out.Add(first.to, h.Build(out, encoded[:wire.EnvelopeSizeIn(extra)], head, body))
}

// pull queues a Pull for a replica.
func (r *route) pull(out *packet.Outbox, log uint16, replica int, head wire.ReplyHead) {
	encoded, h := head.Bytes(), r.header(wire.Pull, log)
	if r.scout.translated {
		h.Flags = wire.FlagToSource
	}
	out.Add(r.members.Replicas[replica], h.Build(out, encoded[:]))
	r.events.Inc(pullsSent)
}

func (r *route) noteReply(now time.Duration) {
	r.everReplied, r.repliedAt, r.repliedInRound = true, now, r.scout.rounds
}

// doubt follows a session's silent rounds, each about delay long. It has the scout ask, and changes the
// way by the answers to the round before. With stubborn set, a value has been lost several times.
func (r *route) doubt(now, delay time.Duration, rounds int, stubborn bool, out *packet.Outbox) {
	detour := rounds >= roundsBeforeDetour
	if detour && r.members.LeaderAddress != 0 && !r.way.bypassed {
		r.way.bypassed = true
		r.events.Inc(routeAbandoned)
	}
	// The sessions share one way, so they must not each move it on, nor leave one that serves another.
	if r.doubtedAt != 0 && now < r.doubtedAt+delay/2 {
		return
	}
	// A P4 leader answers no ECHO, so only another silent round shows that it is out of reach.
	if !slices.Contains(r.members.Coordinators, r.members.Leaders[r.leader]) {
		detour = rounds > roundsBeforeDetour
	}
	if detour && now >= r.repliedAt+delay {
		relay := r.way.nextRelay(r.members, r.leader, &r.scout)
		if relay != 0 && relay != r.way.relay {
			r.events.Inc(relaysChosen)
		}
		r.way.relay = relay
	}
	r.doubtedAt = now
	r.scout.ask(now, stubborn || rounds > roundsBeforeDetour, out)
}

// probe tests the ways that were given up. No command waits for it, and any answer shows that its way works.
func (r *route) probe(now time.Duration, log uint16, responders *responders, out *packet.Outbox) {
	w := &r.way
	if !w.bypassed && w.relay == 0 || now < w.probeAt {
		return
	}
	w.probeAt = now + wayProbeDelays*r.retryDelay
	awaited := responders.all()
	envelope := wire.Envelope{Kind: wire.KindCommands, Responders: uint8(awaited), ReplyTo: r.scout.replyTo(awaited)}
	if w.bypassed {
		envelope.Seq = probeOfReservedAddress
		r.requestBy(hop{r.members.LeaderAddress, wire.FlagRouted}, out, log, &envelope, nil, nil)
	}
	if w.relay != 0 {
		envelope.Seq = probeOfLeader
		r.requestBy(hop{to: r.members.Leaders[r.leader]}, out, log, &envelope, nil, nil)
	}
}

// reminderInterval is half the time for which a coordinator remembers a question.
func (r *route) reminderInterval() time.Duration { return wire.ComplaintLasts * r.failureTimeout / 2 }

func (r *route) ask(now time.Duration, log uint16, suspects bool, out *packet.Outbox) {
	r.askedAt = now
	h := r.header(wire.AskLeader, log)
	if suspects {
		h.Flags = wire.FlagSuspect
		h.SetLeaderIndex(uint32(r.leader))
		r.events.Inc(leaderSuspected)
	}
	out.AddAll(r.members.Coordinators, h.Build(out))
	r.events.Inc(leaderAsked)
}

func (r *route) takeView(now time.Duration, h *wire.Header, in packet.Packet) (news, wire.Fault) {
	if !slices.Contains(r.members.Coordinators, in.Addr) {
		return nothingNew, wire.Stranger
	}
	if !r.view.Get(h.Value(in.Data), r.members.Logs) {
		return nothingNew, wire.BadBody
	}
	leader := int(r.view.Leader)
	if leader == wire.NoLeader {
		return nothingNew, wire.OK
	}
	if leader >= len(r.members.Leaders) {
		return nothingNew, wire.BadBody
	}
	// A deposed coordinator may answer the same question. Later, an older View may be a rebuilt cluster's.
	older := h.Epoch < r.epoch || h.Epoch == r.epoch && h.Round < r.round
	if older && now < r.namedAt+2*r.reminderInterval() {
		return nothingNew, wire.OK
	}
	told := nothingNew
	switch {
	case leader != r.leader, r.confirmed && (h.Epoch != r.epoch || h.Round != r.round):
		told, r.way.relay = flightLost, 0
		r.events.Inc(leaderChanged)
	case !r.confirmed:
		told = wayOpen
	}
	r.leader, r.confirmed, r.namedAt, r.epoch, r.round = leader, true, now, h.Epoch, h.Round
	return told, wire.OK
}
