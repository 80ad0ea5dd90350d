package engine

import (
	"math/bits"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// markerLookahead bounds the values that one round of markers covers.
	markerLookahead = 1024
	// fillBurst bounds the no-ops proposed at once to carry the extra log to a gate.
	fillBurst = 32
)

// markers is what this replica has proposed so that the extra log can move.
type markers struct {
	// waitingAt is the position at which the extra log has stood since waitingSince, plus one.
	waitingAt    uint64
	waitingSince time.Duration
	proposed     []proposedMarker
	// fillAt is when to propose no-ops, or 0 while none are needed.
	fillAt time.Duration
}

type proposedMarker struct {
	gate uint64
	at   time.Duration
}

func (m *markers) reset() {
	clear(m.proposed)
	*m = markers{proposed: m.proposed}
}

// propose asks the leader for whatever the standing extra log lacks, and returns when to look again.
func (x *extraLog) propose(now time.Duration, out *packet.Outbox) time.Duration {
	if id, ok := x.cuts.takeProposal(); ok {
		x.request(x.index, &wire.Envelope{Kind: wire.KindCut, Session: id, Partitions: x.all}, out)
	}
	if x.learner.next == x.learner.decided {
		return x.fillToGates(now, out)
	}
	m, retry := &x.markers, x.config.Heartbeat
	if m.waitingAt != x.learner.next+1 {
		m.waitingAt, m.waitingSince, m.fillAt = x.learner.next+1, now, 0
	}
	var envelope wire.Envelope
	needed := x.needs(x.learner.next, &envelope)
	// The replica that will reply goes first. The others step in if it is dead or behind.
	if first := bits.TrailingZeros8(envelope.Responders); first != int(x.id) && now < m.waitingSince+retry {
		return m.waitingSince + retry
	}
	due := Never
	for rest := needed; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		switch last := m.proposed[i]; {
		case x.partitions[i].held.Load() > x.learner.next:
		case last.gate > x.learner.next && now < last.at+retry:
			due = min(due, last.at+retry)
		default:
			x.proposeMarkers(now, out)
			return now + retry
		}
	}
	return due
}

// proposeMarkers covers every decided value with one marker in each partition, so that they are
// committed as one group.
func (x *extraLog) proposeMarkers(now time.Duration, out *packet.Outbox) {
	var gates [cluster.MaxPartitions]uint64
	var envelope wire.Envelope
	for position := x.learner.next; position < min(x.learner.decided, x.learner.next+markerLookahead); position++ {
		for rest := x.needs(position, &envelope); rest != 0; rest &= rest - 1 {
			gates[bits.TrailingZeros64(rest)] = position + 1
		}
	}
	for i, partition := range x.partitions {
		if gates[i] > partition.held.Load() {
			x.markers.proposed[i] = proposedMarker{gates[i], now}
			marker := wire.Marker(x.config.ID, gates[i])
			x.request(i, &marker, out)
			x.events.Inc(markerProposed)
		}
	}
}

// fillToGates frees a partition whose gate is past the end of the extra log. That happens when a new
// epoch kept a marker but not the commands that it was for.
func (x *extraLog) fillToGates(now time.Duration, out *packet.Outbox) time.Duration {
	var gate uint64
	for _, partition := range x.partitions {
		gate = max(gate, partition.held.Load())
	}
	m, end := &x.markers, x.learner.horizon
	switch {
	case gate <= end:
		m.fillAt = 0
		return Never
	case m.fillAt != 0 && now < m.fillAt:
		return m.fillAt
	case m.fillAt != 0:
		for range min(gate-end, fillBurst) {
			x.request(x.index, nil, out)
		}
		x.events.Inc(extraLogFilled)
	}
	m.fillAt = now + x.config.FailureTimeout
	return m.fillAt
}

// request proposes a value that is only an envelope, or a no-op.
func (x *extraLog) request(log int, envelope *wire.Envelope, out *packet.Outbox) {
	var buffer [wire.ExtraEnvelopeSize]byte
	value := buffer[:0]
	if envelope != nil {
		value = buffer[:wire.EnvelopeSizeIn(log == x.index)]
		envelope.Put(value, log == x.index)
	}
	h := x.header(wire.Request, log)
	out.Add(x.members.Leaders[x.leader.Load()], h.Build(out, value))
}
