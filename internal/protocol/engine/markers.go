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
	// fillBurst bounds the no-ops proposed at once to carry the extra log to a marker.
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
	waitsFor uint64
	at       time.Duration
}

func (m *markers) reset() {
	clear(m.proposed)
	*m = markers{proposed: m.proposed}
}

// propose asks the leader for whatever the standing extra log lacks, and returns when to look again.
func (x *extraLog) propose(now time.Duration, out *packet.Outbox) time.Duration {
	if id, ok := x.cuts.takeProposal(); ok {
		x.node.propose(x.log.index, &wire.Envelope{Kind: wire.KindCut, Session: id, Partitions: x.all}, out)
	}
	if x.log.learner.Next() == x.log.learner.Decided() {
		return x.fillToMarkers(now, out)
	}
	m, retry := &x.markers, x.node.config.Heartbeat
	if m.waitingAt != x.log.learner.Next()+1 {
		m.waitingAt, m.waitingSince, m.fillAt = x.log.learner.Next()+1, now, 0
	}
	var envelope wire.Envelope
	needed := x.needs(x.log.learner.Next(), &envelope)
	// The replica that will reply goes first. The others step in if it is dead or behind.
	if first := bits.TrailingZeros8(envelope.Responders); first != int(x.node.id) && now < m.waitingSince+retry {
		return m.waitingSince + retry
	}
	due := Never
	for rest := needed; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		switch last := m.proposed[i]; {
		case x.partitions[i].progress.waitsFor.Load() > x.log.learner.Next():
		case last.waitsFor > x.log.learner.Next() && now < last.at+retry:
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
	var ends [cluster.MaxPartitions]uint64
	var envelope wire.Envelope
	for position := x.log.learner.Next(); position < min(x.log.learner.Decided(), x.log.learner.Next()+markerLookahead); position++ {
		for rest := x.needs(position, &envelope); rest != 0; rest &= rest - 1 {
			ends[bits.TrailingZeros64(rest)] = position + 1
		}
	}
	for i, partition := range x.partitions {
		if ends[i] > partition.progress.waitsFor.Load() {
			x.markers.proposed[i] = proposedMarker{ends[i], now}
			marker := wire.Marker(x.node.config.ID, ends[i])
			x.node.propose(i, &marker, out)
			x.node.events.Inc(markerProposed)
		}
	}
}

// fillToMarkers frees a partition whose marker is past the end of the extra log. That happens when a new
// epoch kept a marker but not the commands that it was for.
func (x *extraLog) fillToMarkers(now time.Duration, out *packet.Outbox) time.Duration {
	var waitsFor uint64
	for _, partition := range x.partitions {
		waitsFor = max(waitsFor, partition.progress.waitsFor.Load())
	}
	m, end := &x.markers, x.log.learner.Horizon()
	switch {
	case waitsFor <= end:
		m.fillAt = 0
		return Never
	case m.fillAt != 0 && now < m.fillAt:
		return m.fillAt
	case m.fillAt != 0:
		for range min(waitsFor-end, fillBurst) {
			x.node.propose(x.log.index, nil, out)
		}
		x.node.events.Inc(extraLogFilled)
	}
	m.fillAt = now + x.node.config.FailureTimeout
	return m.fillAt
}
