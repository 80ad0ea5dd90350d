package engine

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/checkpoint"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

type (
	// Cut is a snapshot of a replica's stores, all on the same side of every command over several partitions.
	Cut = checkpoint.Cut
	// LogDigest sums up one log's store. It is equal on replicas that agree.
	LogDigest = checkpoint.LogDigest
)

// scrubbed is what the replica read at a cut, from stores whose highest generation was the given one.
type scrubbed struct {
	wire.ScrubResult
	generation uint64
}

// manifestOf needs the workers paused, or every partition waiting for the extra log.
func manifestOf(n *node, logs []*replicaLog) checkpoint.Manifest {
	m := checkpoint.Manifest{Cluster: n.config.ID, Epoch: n.epoch, Replica: n.id}
	for _, l := range logs {
		m.Level = max(m.Level, l.progress.storedLevel())
		m.Logs = append(m.Logs, checkpoint.Store{Version: l.version()})
	}
	return m
}

// capture snapshots the logs that are ahead of those in known, or all when that is nil.
func capture(n *node, logs []*replicaLog, known *checkpoint.Manifest) (*Cut, error) {
	manifest, snapshots := manifestOf(n, logs), make([]*stores.Snapshot, len(logs))
	generation := slices.Max(n.identity.Load().Generations)
	cut := checkpoint.NewCut(manifest, snapshots, func(result wire.ScrubResult) { n.scrubbed.Store(&scrubbed{result, generation}) })
	for i, l := range logs {
		log := &manifest.Logs[i]
		if log.Included = known == nil || log.After(known.Logs[i].Version); !log.Included {
			continue
		}
		var err error
		if snapshots[i], err = l.store.Load().Snapshot(); err != nil {
			cut.Release()
			return nil, fmt.Errorf("snapshot %s: %w", l.name, err)
		}
	}
	return cut, nil
}

// expectedCuts joins the callers that wait for a cut to the extra log's worker. It has one entry for
// each caller of ExpectCut that has not cancelled.
type expectedCuts struct {
	mutex    sync.Mutex
	expected map[uint64]chan *Cut
	// proposal is an id that the worker is to propose, or nil.
	proposal atomic.Pointer[uint64]
}

func (c *expectedCuts) takeProposal() (uint64, bool) {
	if c.proposal.Load() == nil {
		return 0, false
	}
	return *c.proposal.Swap(nil), true
}

// ExpectCut has the replica take a cut when it applies the KindCut value with this id. Every replica
// that does so for the same value is at the same position in every log. Cancel releases a cut that
// was taken but not received.
func (e *Engine) ExpectCut(id uint64) (ready <-chan *Cut, cancel func()) {
	c, channel := &e.extra.cuts, make(chan *Cut, 1)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.expected == nil {
		c.expected = map[uint64]chan *Cut{}
	}
	c.expected[id] = channel
	return channel, func() {
		c.mutex.Lock()
		if c.expected[id] == channel {
			delete(c.expected, id)
		}
		c.mutex.Unlock()
		select {
		case cut := <-channel:
			cut.Release()
		default:
		}
	}
}

// ProposeCut proposes a KindCut value once. It may be lost: repeat it until the cut is taken.
func (e *Engine) ProposeCut(id uint64) {
	e.extra.cuts.proposal.Store(&id)
	e.node.hooks.WakeWorker(e.extra.log.worker)
}

// ProposeScrub proposes, once, the cut at which every replica calls Hooks.WantScrub. It may be lost.
func (e *Engine) ProposeScrub() { e.ProposeCut(wire.ScrubCut) }

// ScrubUrgent reports whether a difference in data at rest waits for a majority, which only a scrub can find.
func (e *Engine) ScrubUrgent() bool { return e.node.scrubUrgent.Load() && !e.node.halted() }

// ScrubWanted reports whether the replica holds a copy of a peer's stores that a scrub could now confirm.
func (e *Engine) ScrubWanted() bool { return e.node.scrubWanted.Load() && !e.node.halted() }

// Compared reports whether a cut may be believed: a majority of the replicas had the same running
// hashes, or too few are up to tell and none has differed. Any goroutine may call it.
func (e *Engine) Compared(cut *Cut) bool {
	for i, l := range e.logs {
		if l.progress.storedLevel() >= wire.Level2 && l.verdict.vouchedEnd.Load() <= cut.Position(i) {
			return false
		}
	}
	return !e.node.halted() && e.node.dispute.Load() == nil
}

// takeCut runs while every partition waits.
func (x *extraLog) takeCut(id uint64) error {
	x.cuts.mutex.Lock()
	defer x.cuts.mutex.Unlock()
	channel := x.cuts.expected[id]
	if channel == nil && id != wire.ScrubCut {
		return nil
	}
	cut, err := capture(x.node, x.logs, nil)
	if err == nil && channel == nil {
		x.node.hooks.WantScrub(cut)
	} else if err == nil {
		delete(x.cuts.expected, id)
		channel <- cut
	}
	return err
}
