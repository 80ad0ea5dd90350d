package engine

import (
	"fmt"
	"math"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
)

// verdict is what the comparison with the peers means for one log.
type verdict struct {
	// silenced keeps the log from answering clients.
	silenced atomic.Bool
	// vouchedEnd is past the highest position at which a majority shares the running hash. With too few
	// peers to ask, it is the highest number.
	vouchedEnd atomic.Uint64
	// trimLimit, which is the control loop's, is the most that it reports as fsynced. It stands still while
	// running hashes differ, so the log stops at the end of its window and the acceptors keep the values
	// from which an absent replica can form its own opinion.
	trimLimit    uint64
	hashesDiffer bool
}

// settle brings the logs' verdicts and the identity record up to date with the comparisons.
func (a *auditor) settle() {
	if a.node.halted() {
		return
	}
	a.publish()
	id := a.stores.identity()
	var running, atRest []members.Set
	if a.node.dispute.Load() != nil {
		for i := range a.running {
			running = append(running, a.running[i].Dissenters())
		}
		atRest = slices.Clone(a.atRest.Dissenters)
	}
	// A restart must not end a dispute: the peer that differs may be gone by then.
	if !slices.Equal(id.Dissent, running) || !slices.Equal(id.DissentAtRest, atRest) {
		id.Dissent, id.DissentAtRest = running, atRest
		a.node.fail(a.stores.writeIdentity(id))
	}
}

func (a *auditor) publish() {
	var current *string
	var extraDisputed bool
	scrubUrgent := a.atRest.Awaited()
	alone := a.comparing.Count()+1 < a.node.members.ReplicaQuorum()
	// The extra log comes first. It writes to every partition and reads from each, so its dispute
	// silences all, and any dispute silences it.
	for i, l := range slices.Backward(a.stores.logs) {
		running, atRest := a.running[i].Dissenters(), a.atRest.Dissenters[i]
		disputed := running|atRest != 0
		if disputed {
			current, scrubUrgent = new(a.describe(l, running|atRest)), scrubUrgent || atRest != 0
		}
		if extraDisputed = extraDisputed || disputed && l.isExtra; !l.isExtra {
			l.verdict.silenced.Store(disputed || extraDisputed)
		}
		l.verdict.hashesDiffer = running != 0
		if alone {
			l.verdict.vouchedEnd.Store(math.MaxUint64)
		} else {
			l.verdict.vouchedEnd.Store(a.running[i].VouchedEnd())
		}
	}
	a.stores.extra.log.verdict.silenced.Store(current != nil)
	a.node.scrubUrgent.Store(scrubUrgent)
	a.node.scrubWanted.Store(a.stores.identity().Donors != 0 && a.comparing.Count()+1 == len(a.node.members.Replicas))
	switch before := a.node.dispute.Swap(current); {
	case before == nil && current != nil:
		a.node.events.Inc(disputeOpened)
		a.node.logger.Warn("replicas differ", zap.String("reason", *current))
	case before != nil && current == nil && !a.node.halted():
		a.node.logger.Info("the difference between replicas is settled")
	}
}

func (a *auditor) describe(l *replicaLog, dissenters members.Set) string {
	return fmt.Sprintf("%s is stopped: it differs between %s and %s, and no majority of the replicas agrees with either; "+
		"the state machine is not deterministic, or a host's memory or disk is faulty; "+
		"if the other replicas are up and do not settle it, an operator must choose the copy to keep", l.name, a.node.name, a.node.replicaNames(dissenters))
}

// durableToReport is for the control loop.
func (l *replicaLog) durableToReport() uint64 {
	if !l.verdict.hashesDiffer {
		l.verdict.trimLimit = l.progress.durable.Load()
	}
	return l.verdict.trimLimit
}
