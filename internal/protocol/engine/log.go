package engine

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/learning"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/logtime"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/sessions"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// replicaLog is one log with its store. Its worker owns it, but for store and the fields after it.
type replicaLog struct {
	node          *node
	name          string
	index, worker int
	isExtra       bool

	learner     *learning.Learner
	sessions    *sessions.Table
	executor    executor
	pending     stores.Batch
	clock       logClock
	annexHead   annexHead
	annexFilter annexFilter
	level       wire.Level
	// waitsFor is the latest marker applied: the partition goes on once the extra log has come that far.
	waitsFor uint64
	// passed is the latest marker that the partition has gone on from.
	passed uint64
	hash   runningHash
	// effectsEnd is the store's stores.KeyEffectsEnd. The extra log's worker moves it while the partition waits.
	effectsEnd uint64

	store      atomic.Pointer[stores.Guarded]
	generation uint64
	progress   progress
	verdict    verdict
	// damage says why the store cannot be trusted. It lasts as long as the generation.
	damage atomic.Pointer[error]
}

// newLogs returns the partitions' logs and then the extra log.
func newLogs(n *node, machine state.Machine, storage Storage) []*replicaLog {
	logs := make([]*replicaLog, n.members.Logs)
	records := make([]logtime.Record, len(logs))
	for index := range logs {
		l := &replicaLog{node: n, name: n.logName(index), index: index, worker: index % n.workerCount(), isExtra: index == n.members.ExtraLog()}
		l.progress = progress{node: n, log: index, syncEvery: uint64(max(1, n.config.RingSize/4))}
		l.learner = learning.New(learning.Config{
			Cluster: n.config, Members: n.members, Log: index, Replica: n.id, Nonce: n.nonce, Logger: n.logger,
			WantCheckpoint: n.hooks.WantCheckpoint,
			RecentBytes:    n.tuning.RecentBytes / len(logs), ChunkBytes: n.tuning.ChunkBytes, SpillBytes: n.tuning.SpillBytes,
			Spill: func() (SpillFile, error) { return storage.Spill(index) },
		})
		l.sessions = sessions.New(sessions.Config{
			Cluster: n.config, Members: n.members, Log: index, Replica: n.id, Pending: &l.pending,
			Run: l.clock.run, Parking: &l.clock, MayAnswer: l.mayAnswer, Level: func() wire.Level { return l.level },
		})
		l.executor = executor{machine: machine, events: n.events, hash: &l.hash, tx: tx{logs: logs, batches: make([]*stores.Batch, n.config.Partitions)}}
		if !l.isExtra {
			l.executor.tx.batches[index], l.executor.tx.partitions = &l.pending, 1<<index
		}
		l.clock.init(l, records)
		logs[index] = l
	}
	return logs
}

// enterEpoch forgets what was learned but not applied.
func (l *replicaLog) enterEpoch() {
	l.learner.Reset(l.node.epoch, l.progress.applied.Load())
	l.sessions.SetEpoch(l.node.epoch)
}

func (l *replicaLog) setLevel(level wire.Level) { l.level, l.executor.tx.level = level, level }

func (l *replicaLog) version() stores.Version {
	if l.damage.Load() != nil {
		return stores.Version{}
	}
	return stores.Version{Applied: l.progress.applied.Load(), EffectsEnd: l.effectsEnd}
}

// hearOf tells the log's worker, from the control loop, that positions below frontier are in use.
func (l *replicaLog) hearOf(frontier uint64) {
	l.learner.HearOf(frontier)
	if frontier > l.progress.applied.Load() {
		l.node.hooks.WakeWorker(l.worker)
	}
}

// mayAnswer is false in a dispute, and for a joining replica: re-forming would not use its copy of what it acknowledged.
func (l *replicaLog) mayAnswer() bool {
	return !l.node.identity.Load().Joining && !l.verdict.silenced.Load()
}

// advance applies one batch of a partition's decided values, and returns when there is more to do.
func (l *replicaLog) advance(now time.Duration, extra *replicaLog, out *packet.Outbox) (time.Duration, error) {
	if !l.runnable(extra) {
		return Never, nil
	}
	for l.runnable(extra) && !l.batchFull() {
		if l.passed != l.waitsFor {
			l.passed = l.waitsFor
			putPassed(&l.pending, l.passed)
		}
		if err := l.step(out); err != nil {
			return Never, err
		}
	}
	sync := l.node.syncsBeforeReply()
	if err := l.commit(sync); err != nil {
		return Never, err
	}
	l.progress.publish(l.learner.Next())
	if l.progress.waitsFor.Swap(l.waitsFor) != l.waitsFor {
		l.node.hooks.WakeWorker(extra.worker)
	}
	if sync {
		l.progress.markDurable()
	}
	l.progress.wantSyncAfter(l.progress.syncEvery)
	if l.runnable(extra) {
		return now, nil
	}
	return Never, nil
}

func (l *replicaLog) runnable(extra *replicaLog) bool {
	return l.learner.Next() < l.learner.Decided() && l.waitsFor <= extra.progress.applied.Load()
}

func (l *replicaLog) batchFull() bool {
	return l.executor.commands >= l.node.tuning.BatchCommands || l.pending.Size() >= stores.BatchBytes
}

// step applies the next decided value to the pending batch.
func (l *replicaLog) step(out *packet.Outbox) error {
	position := l.learner.Next()
	value := l.learner.Value(position)
	// The copy comes first because it reads the value in one sweep, where its commands would miss the cache one by one.
	l.learner.Recent.Append(position, value)
	err := l.execute(position, value, out)
	l.hash.endValue(value, l.level)
	l.learner.Pop()
	if err = cmp.Or(l.blameFor(err), l.executor.tx.err); err != nil {
		return fmt.Errorf("read a store for %s: %w", l.name, err)
	}
	return nil
}

// commit stores the data, the position, the sessions and the partial commands in one write.
func (l *replicaLog) commit(sync bool) error {
	next, level := l.learner.Next(), l.level
	l.sessions.Flush()
	l.pending.PutPosition(stores.Position{Version: stores.Version{Applied: next}, WaitsFor: l.waitsFor, Level: level, Hash: uint64(l.hash.current)})
	store := l.store.Load()
	err := store.Write(l.pending.Writes())
	if err == nil && sync {
		err = store.Sync()
	}
	if err != nil {
		return fmt.Errorf("write to %s: %w", l.name, err)
	}
	l.hash.publish()
	if level != l.progress.storedLevel() {
		l.progress.level.Store(uint32(level))
	}
	l.node.events.Inc(writeBatches)
	l.node.events.Add(valuesApplied, int(next-l.progress.applied.Load()))
	l.node.events.Add(commandsApplied, l.executor.commands)
	l.pending.Reset()
	clear(l.annexFilter.pending[:])
	l.executor.reset()
	return nil
}

// sync fsyncs the store, which the caller keeps open.
func (l *replicaLog) sync() error {
	applied := l.progress.applied.Load()
	if err := l.store.Load().Sync(); err != nil {
		return fmt.Errorf("fsync %s: %w", l.name, err)
	}
	l.progress.raiseDurable(applied)
	return nil
}
