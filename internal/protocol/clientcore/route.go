package clientcore

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// routeProbeDelays is the number of retry delays between tests of the reserved address.
const routeProbeDelays = 4

// route knows who leads, and addresses the messages of all sessions.
type route struct {
	members                    *members.Table
	events                     *counters.Set[event]
	retryDelay, failureTimeout time.Duration
	self                       packet.Addr
	client                     uint32

	leader int
	// confirmed says that a coordinator has named the leader, last at namedAt, as armed in this epoch and round.
	confirmed bool
	namedAt   time.Duration
	epoch     uint32
	round     wire.Round
	// direct bypasses the reserved address, which is next tested at probeAt.
	direct  bool
	probeAt time.Duration
	// askedAt is the time of the last question to the coordinators.
	askedAt time.Duration
	view    wire.ViewBody
}

// viewNews is what a View told the proposer.
type viewNews uint8

const (
	nothingNew viewNews = iota
	// firstLeader confirms the leader that the proposer had assumed.
	firstLeader
	// newLeader is another leader, or the same one armed anew.
	newLeader
)

func (r *route) routed() bool { return r.members.LeaderAddress != 0 && !r.direct }

func (r *route) header(kind wire.Type, log uint16) wire.Header {
	return wire.Header{Type: kind, Cluster: r.members.Limits.Cluster, Log: log, Token: r.client}
}

// request queues a Request whose value is the envelope, head and body.
func (r *route) request(out *packet.Outbox, log uint16, envelope *wire.Envelope, head, body []byte) {
	r.requestBy(r.routed(), out, log, envelope, head, body)
}

func (r *route) requestBy(routed bool, out *packet.Outbox, log uint16, envelope *wire.Envelope, head, body []byte) {
	envelope.ReplyTo, envelope.Client = r.self, r.client
	extra := int(log) == r.members.ExtraLog()
	var encoded [wire.ExtraEnvelopeSize]byte
	envelope.Put(encoded[:], extra)
	h, to := r.header(wire.Request, log), r.members.Leaders[r.leader]
	if routed {
		h.Flags, to = wire.FlagRouted, r.members.LeaderAddress
	}
	out.Add(to, h.Build(out, encoded[:wire.EnvelopeSizeIn(extra)], head, body))
}

// pull queues a Pull for a replica.
func (r *route) pull(out *packet.Outbox, log uint16, replica int, head wire.ReplyHead) {
	encoded, h := head.Bytes(), r.header(wire.Pull, log)
	out.Add(r.members.Replicas[replica], h.Build(out, encoded[:]))
	r.events.Inc(pullsSent)
}

// bypass gives up the reserved address.
func (r *route) bypass() {
	if r.routed() {
		r.direct = true
		r.events.Inc(routeAbandoned)
	}
}

// probe tests a bypassed reserved address with a ping that belongs to no session, so that no
// command waits for it. Any answer shows that the route works.
func (r *route) probe(now time.Duration, log uint16, responders *responders, out *packet.Outbox) {
	if !r.direct || now < r.probeAt {
		return
	}
	r.probeAt = now + routeProbeDelays*r.retryDelay
	envelope := wire.Envelope{Kind: wire.KindCommands, Responders: uint8(responders.choose())}
	r.requestBy(true, out, log, &envelope, nil, nil)
}

func (r *route) probeAnswered() { r.direct = false }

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

func (r *route) takeView(now time.Duration, h *wire.Header, in packet.Packet) (viewNews, wire.Fault) {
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
	news := nothingNew
	switch {
	case leader != r.leader, r.confirmed && (h.Epoch != r.epoch || h.Round != r.round):
		news = newLeader
		r.events.Inc(leaderChanged)
	case !r.confirmed:
		news = firstLeader
	}
	r.leader, r.confirmed, r.namedAt, r.epoch, r.round = leader, true, now, h.Epoch, h.Round
	return news, wire.OK
}
