package engine

import (
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// progress is how far one log has come in its store. Any goroutine may read it.
type progress struct {
	node *node
	log  int
	// syncEvery is the number of unsynced positions that starts an fsync, early enough for the trim
	// to arrive before the window fills.
	syncEvery uint64

	// applied is the first position that the store lacks, and durable the first that it has not fsynced.
	applied, durable atomic.Uint64
	// waitsFor is the latest marker that the store has. While the extra log is applied less far, the
	// partition stands still and the extra log's worker may use its store.
	waitsFor   atomic.Uint64
	syncWanted atomic.Bool
	level      atomic.Uint32
}

func (p *progress) storedLevel() wire.Level { return wire.Level(p.level.Load()) }

// publish follows a write to the store.
func (p *progress) publish(applied uint64) {
	invariant.Check(applied >= p.applied.Load(), "a log is applied forwards")
	p.applied.Store(applied)
}

// raiseDurable follows an fsync. Several goroutines sync one store.
func (p *progress) raiseDurable(to uint64) {
	for {
		if old := p.durable.Load(); to <= old || p.durable.CompareAndSwap(old, to) {
			return
		}
	}
}

// markDurable follows a write that synced. Control is woken only as often as trimming needs.
func (p *progress) markDurable() {
	before, applied := p.durable.Load(), p.applied.Load()
	p.raiseDurable(applied)
	if before/p.syncEvery != applied/p.syncEvery {
		p.node.wantReport()
	}
}

func (p *progress) wantSyncAfter(unsynced uint64) {
	due := p.applied.Load() >= p.durable.Load()+unsynced && !p.node.halted()
	if due && p.syncWanted.CompareAndSwap(false, true) {
		p.node.hooks.WantSync(p.log)
	}
}
