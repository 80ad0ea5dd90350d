package coordinator

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Lifetimes, in failure timeouts.
const (
	// answerLasts is for acceptors and replicas. Their answers wait on a disk, and unlike a leader's
	// silence, theirs needs no quick reaction.
	answerLasts = 4
	voidLasts   = 25
)

// replicaState is a replica's latest report.
type replicaState struct {
	wire.ReportBody
	freshUntil   uint64
	epoch, nonce uint32
	// voidNonce is the boot that lost its disk. Its reports may still be in flight.
	voidNonce uint32
	voidUntil uint64
}

// counts reports whether a replica's data can be relied on in the current epoch.
func (c *Coordinator) counts(r *replicaState) bool {
	return c.beat < r.freshUntil && !r.Joining && r.Confirmed && r.epoch == c.epoch
}

func (c *Coordinator) hearsReplicas() bool {
	heard := 0
	for i := range c.replicas {
		if c.beat < c.replicas[i].freshUntil {
			heard++
		}
	}
	return heard >= c.members.ReplicaQuorum()
}

func (c *Coordinator) onReport(h *wire.Header, body []byte, out *packet.Outbox) wire.Fault {
	r := &c.replicas[h.Sender]
	if h.Nonce == r.voidNonce && c.beat < r.voidUntil {
		return wire.OK
	}
	wasOpen := r.Open && r.epoch == h.Epoch
	if !r.Get(body, len(c.logs)) {
		return wire.BadBody
	}
	if r.Open && !wasOpen && h.Epoch >= c.epoch {
		// Acceptors that looked lost until now may only have been waiting for their Admit.
		c.reform.attempt, c.reform.lostAfter = nil, 0
	}
	if r.Joining && h.Nonce != r.nonce {
		r.voidNonce, r.voidUntil = r.nonce, c.beat+voidLasts*c.patience
	}
	r.freshUntil, r.epoch, r.nonce = c.beat+answerLasts*c.patience, h.Epoch, h.Nonce
	c.raiseEpoch(h.Epoch)
	if !c.counts(r) {
		return wire.OK
	}
	for i := range c.logs {
		log := &c.logs[i]
		if applied := r.Logs[i].Applied; applied > log.progress {
			log.progress, log.progressAt = applied, c.beat
		}
		if log.term.phase == owned && c.raiseTrim(log) {
			c.sendTrim(log, out)
		}
	}
	return wire.OK
}

// durable returns the position that quorum of the replicas have fsynced.
func (c *Coordinator) durable(log *logDriver, quorum int) (uint64, bool) {
	var buffer [cluster.MaxReplicas]uint64
	marks := buffer[:0]
	for i := range c.replicas {
		if r := &c.replicas[i]; c.counts(r) {
			marks = append(marks, r.Logs[log.index].Durable)
		}
	}
	return members.ReachedBy(marks, quorum)
}

// raiseTrim follows a majority of the replicas, but stops at the end of the round's span: votes
// 2^32 instances apart must never share a leader round.
func (c *Coordinator) raiseTrim(log *logDriver) bool {
	durable, ok := c.durable(log, c.members.ReplicaQuorum())
	trim := min(durable, log.term.base+c.span)
	if !ok || trim <= log.trim {
		return false
	}
	log.trim = trim
	return true
}

// sendTrim moves the acceptors' windows before the leader's, so that its next Accepts fit them.
func (c *Coordinator) sendTrim(log *logDriver, out *packet.Outbox) {
	h := c.header(wire.Trim, log.index)
	h.Round = log.term.round
	h.SetPosition(log.trim)
	message := h.Build(out)
	out.AddAll(c.members.AcceptorNodes, message)
	if leader := c.members.Leaders[log.term.leader]; log.term.bound && !slices.Contains(c.members.AcceptorNodes, leader) {
		out.Add(leader, message)
	}
}
