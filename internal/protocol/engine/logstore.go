package engine

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/annex"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
)

// open makes a generation the log's store and reads all state from it, unless that one is known to be damaged.
func (l *replicaLog) open(storage Storage, generation uint64) error {
	if l.generation != generation {
		l.closeStore()
		l.generation = generation
		l.damage.Store(nil)
	}
	if l.damage.Load() != nil {
		return nil
	}
	store := l.store.Load()
	if store == nil || store.Closed() {
		inner, err := storage.Open(l.index, generation, false)
		if err != nil {
			return l.blameFor(err)
		}
		l.annexFilter.stored = annex.Filter(inner)
		store = stores.Guard(l.annexFilter.stored, func(err error) { l.node.fail(l.blame(err)) })
		// A Sync that finds the new store must not find the old one's position.
		l.progress.applied.Store(0)
		l.progress.durable.Store(0)
		l.store.Store(store)
	}
	position, err := stores.ReadPosition(store)
	if err != nil {
		return l.blameFor(err)
	}
	l.pending.Reset()
	l.executor.reset()
	l.hash.load(position)
	l.waitsFor, l.passed, l.effectsEnd = position.WaitsFor, 0, position.EffectsEnd
	l.setLevel(position.Level)
	l.progress.applied.Store(position.Applied)
	l.progress.waitsFor.Store(position.WaitsFor)
	l.progress.level.Store(uint32(position.Level))
	return l.blameFor(l.sessions.Load(store))
}

func (l *replicaLog) closeStore() {
	if store := l.store.Load(); store != nil {
		if err := store.Close(); err != nil {
			l.node.logger.Warn("cannot close a store", zap.String("store", l.name), zap.Error(err))
		}
	}
	l.learner.Recent.Reset()
}

// blame notes that the log's store is damaged, and returns the cause. Any goroutine may call it.
func (l *replicaLog) blame(cause error) error {
	l.damage.CompareAndSwap(nil, &cause)
	return cause
}

// blameFor is blame for an error that may be damage, another fault, or nil.
func (l *replicaLog) blameFor(err error) error {
	if err != nil && isDamage(err) {
		return l.blame(err)
	}
	return err
}
