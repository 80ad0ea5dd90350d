package engine

import (
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// shard is one log with its store. Its worker owns it, but for the atomic fields.
type shard struct {
	*Engine
	index, worker int
	isExtra       bool
	// syncEvery is the number of unsynced positions that starts an fsync, early enough for the trim
	// to arrive before the window fills.
	syncEvery uint64

	learner  learner
	gaps     gaps
	recent   recentLog
	sessions sessionTable
	partials partialTable
	pending  batch
	tx       tx
	// gate holds a partition until the extra log has been applied up to it.
	gate uint64
	// through is the value of keyThrough. The extra log's worker moves it while the partition is held.
	through uint64
	// commands counts those in the pending batch.
	commands int

	result, reply, key, record []byte

	store atomic.Pointer[guardedStore]
	// applied and held are next and gate as the store has them; durable is what it has fsynced.
	applied, held, durable atomic.Uint64
	syncWanted             atomic.Bool
	// frontier and peerApplied are what Control has heard of this log in the current epoch.
	frontier    atomic.Uint64
	peerApplied [cluster.MaxReplicas]atomic.Uint64

	sessionCount, partialBytes atomic.Uint64
}

func newShard(e *Engine, index int) *shard {
	s := &shard{
		Engine: e, index: index, worker: index % len(e.workers), isExtra: index == e.members.ExtraLog(),
		syncEvery: uint64(max(1, e.config.RingSize/4)),
		learner: learner{
			slots:   make([]slot, e.config.RingSize),
			quorum:  e.members.AcceptorQuorum(),
			buffers: valueBuffers{maxValue: e.config.MaxValue},
		},
	}
	s.recent = recentLog{engine: e, log: index, inMemory: max(2, e.tuning.RecentBytes/e.members.Logs/e.tuning.ChunkBytes)}
	s.gaps.repairs.token = e.nonce
	s.tx.batches = make([]*batch, e.config.Partitions)
	if !s.isExtra {
		s.tx.batches[index], s.tx.held = &s.pending, 1<<index
	}
	return s
}

// open makes a generation the shard's store and reads all state from it.
func (s *shard) open(generation uint64) error {
	store := s.store.Load()
	if store == nil || store.closed || store.generation != generation {
		s.closeStore()
		inner, err := s.storage.Open(s.index, generation, false)
		if err != nil {
			return err
		}
		store = &guardedStore{inner: inner, generation: generation}
		// A Sync that finds the new store must not find the old one's position.
		s.applied.Store(0)
		s.durable.Store(0)
		s.store.Store(store)
	}
	v, gate, err := readPosition(store)
	if err != nil {
		return err
	}
	s.pending.reset()
	s.tx.shards, s.tx.err, s.commands = s.shards, nil, 0
	s.gate, s.through = gate, v.through
	s.applied.Store(v.applied)
	s.held.Store(gate)
	if err := s.loadSessions(store); err != nil {
		return err
	}
	return s.loadPartials(store)
}

func (s *shard) closeStore() {
	if store := s.store.Load(); store != nil {
		if err := store.close(); err != nil {
			s.log.Warn("cannot close a store", zap.String("store", s.logName(s.index)), zap.Error(err))
		}
	}
	s.recent.reset()
}

func (s *shard) forgetUnapplied() {
	s.learner.reset(s.applied.Load())
	s.gaps.reset()
	s.frontier.Store(0)
	for i := range s.peerApplied {
		s.peerApplied[i].Store(0)
	}
}

func (s *shard) version() version { return version{s.applied.Load(), s.through} }

func (s *shard) onVote(h *wire.Header, value []byte) wire.Fault {
	voters, ok := s.members.Voters(h)
	if !ok {
		return wire.Stranger
	}
	position := h.Position()
	if position >= s.learner.end() {
		s.events.Inc(dropBeyondWindow)
	}
	s.learner.vote(position, voters, h.VRound, value)
	return wire.OK
}

// advance applies one batch of decided values, and returns when there is more to do.
func (s *shard) advance(now time.Duration, out *packet.Outbox) (time.Duration, error) {
	s.recent.releasePins(now, s)
	if s.isExtra {
		return s.extra.advance(now, out)
	}
	if !s.runnable() {
		return Never, nil
	}
	for s.runnable() && !s.batchFull() {
		if err := s.step(out); err != nil {
			return Never, err
		}
	}
	sync := s.syncsBeforeReply()
	if err := s.commit(sync); err != nil {
		return Never, err
	}
	s.publish()
	if s.held.Swap(s.gate) != s.gate {
		s.hooks.WakeWorker(s.extra.worker)
	}
	if sync {
		s.markDurable()
	}
	s.wantSyncAfter(s.syncEvery)
	if s.runnable() {
		return now, nil
	}
	return Never, nil
}

func (s *shard) runnable() bool {
	return s.learner.next < s.learner.decided && s.gate <= s.extra.applied.Load()
}

func (s *shard) batchFull() bool {
	return s.commands >= s.tuning.BatchCommands || s.pending.size >= batchBytes
}

// step applies the next decided value to the pending batch.
func (s *shard) step(out *packet.Outbox) error {
	value := s.learner.slot(s.learner.next).value
	// The copy comes first because it reads the value in one sweep, where its commands would miss the cache one by one.
	s.recent.append(s.learner.next, value)
	s.execute(value, out)
	s.learner.pop()
	if s.tx.err != nil {
		return fmt.Errorf("read a store for %s: %w", s.logName(s.index), s.tx.err)
	}
	return nil
}

// commit stores the data, the position, the sessions and the partial commands in one write.
func (s *shard) commit(sync bool) error {
	s.flushSessions()
	s.flushPartials()
	position := positionWrite(s.record[:0], s.learner.next, s.gate)
	s.record = position.Value
	s.pending.put(state.Replication, position.Key, position.Value)
	store := s.store.Load()
	err := store.write(s.pending.writes)
	if err == nil && sync {
		err = store.inner.Sync()
	}
	if err != nil {
		return fmt.Errorf("write to %s: %w", s.logName(s.index), err)
	}
	s.events.Inc(writeBatches)
	s.events.Add(valuesApplied, int(s.learner.next-s.applied.Load()))
	s.events.Add(commandsApplied, s.commands)
	s.pending.reset()
	s.commands = 0
	return nil
}

func (s *shard) publish() { s.applied.Store(s.learner.next) }

// markDurable follows a commit that synced. Control is woken only as often as trimming needs.
func (s *shard) markDurable() {
	before := s.durable.Load()
	raise(&s.durable, s.learner.next)
	if before/s.syncEvery != s.learner.next/s.syncEvery {
		s.reportDue.Store(true)
		s.hooks.WakeControl()
	}
}

// sync fsyncs the store, which the caller keeps open.
func (s *shard) sync() error {
	applied := s.applied.Load()
	if err := s.store.Load().inner.Sync(); err != nil {
		return fmt.Errorf("fsync %s: %w", s.logName(s.index), err)
	}
	raise(&s.durable, applied)
	return nil
}

func (s *shard) wantSyncAfter(unsynced uint64) {
	due := s.applied.Load() >= s.durable.Load()+unsynced && s.fault.Load() == nil
	if due && s.syncWanted.CompareAndSwap(false, true) {
		s.hooks.WantSync(s.index)
	}
}
