package engine

import (
	"fmt"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
)

// An outvoted replica stays aside for firstPenalty failure timeouts before it repairs itself, and twice
// as long each further time: one that keeps going wrong must not keep coming back to answer.
const (
	firstPenalty        = 50
	maxPenaltyDoublings = 6
)

// repair gets a replica that cannot trust its stores new ones from a peer. It belongs to the control loop.
type repair struct {
	node    *node
	stores  *storeSet
	workers workers

	// peer is the one asked last, and askAt is when to ask the next.
	peer  int
	askAt time.Duration
	// timesOutvoted counts them since the boot, and penaltyDue says that the latest has yet to delay askAt.
	timesOutvoted int
	penaltyDue    bool
}

// outvoted gives up every store: the cause is unknown, and commands over several partitions spread it.
func (r *repair) outvoted(reason string) {
	defer r.workers.pause()()
	r.node.events.Inc(outvoted)
	r.timesOutvoted, r.penaltyDue = r.timesOutvoted+1, true
	id := r.stores.identity()
	id.Outvoted, id.Dissent, id.DissentAtRest = reason, nil, nil
	r.node.fail(r.stores.load(id)) // Before the workers go on.
}

// putBack follows a peer's word that this replica once held more than it does. Its stores fit each
// other, so they are an earlier state, and it need only catch up before it counts again.
func (r *repair) putBack(l *replicaLog, witness string, reported uint64) {
	id := r.stores.identity()
	id.Joining = true
	id.Damage = fmt.Sprintf("%s was put back to an earlier state: it ends at position %d, and %s saw it fsynced up to %d",
		r.stores.where(l.index), l.progress.durable.Load(), witness, reported)
	r.node.noteDamage(id.Damage)
	r.node.fail(r.stores.writeIdentity(id))
}

// beat asks the peers in turn for a checkpoint, while the replica stands aside.
func (r *repair) beat(now time.Duration, sound members.Set) {
	timeout := r.node.config.FailureTimeout
	if r.penaltyDue {
		r.penaltyDue, r.askAt = false, now+firstPenalty*timeout<<min(r.timesOutvoted-1, maxPenaltyDoublings)
	}
	if r.node.aside.Load() == nil || now < r.askAt || sound == 0 {
		return
	}
	for r.peer++; !sound.Has(r.peer % cluster.MaxReplicas); {
		r.peer++
	}
	r.peer, r.askAt = r.peer%cluster.MaxReplicas, now+timeout
	r.node.hooks.WantCheckpoint(r.peer)
}
