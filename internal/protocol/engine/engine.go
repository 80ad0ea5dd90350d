// Package engine is a replica's protocol: it learns votes, repairs gaps, applies commands exactly
// once, and catches up. It has no sockets, clocks or goroutines; its caller runs Work, Control, Sync
// and Install, on as many goroutines as it likes or all on one.
//
// Locks are taken in this order: Engine.maintenance, the workers' in rising order, a store's.
package engine

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Never is the time returned when only a packet or a wake-up can bring work.
const Never = time.Duration(math.MaxInt64)

// Config sets up an Engine.
type Config struct {
	Cluster *cluster.Config
	Name    string
	Machine state.Machine
	Storage Storage
	// Nonce must be random for each boot.
	Nonce uint32
	// Join lets a replica whose data is missing rebuild it from its peers.
	Join bool
	// Log may be nil.
	Log    *zap.Logger
	Tuning Tuning
	Hooks  Hooks
}

// Hooks ask the caller to run something soon. They are called with locks held and must not block.
// Any may be nil.
type Hooks struct {
	WakeWorker  func(worker int)
	WakeControl func()
	// WantSync asks for one call of Sync.
	WantSync func(log int)
	// WantCheckpoint asks for a checkpoint of the peer to be fetched and installed. It is repeated
	// while the need lasts.
	WantCheckpoint func(peer int)
}

// Tuning bounds a replica's memory and batches. A zero field takes its default.
type Tuning struct {
	// RecentBytes is the memory in which all logs together keep applied values for peers: 96 MiB.
	RecentBytes int
	// ChunkBytes is the unit in which they are kept and spilled: 256 KiB, and at least one value.
	ChunkBytes int
	// SpillBytes is the disk that each log may use for a peer that installs a checkpoint: 4 GiB.
	SpillBytes int64
	// BatchCommands is the number of commands after which a write batch is closed: 4096.
	BatchCommands int
}

func (t *Tuning) fill(maxValue int) {
	if t.RecentBytes == 0 {
		t.RecentBytes = 96 << 20
	}
	if t.ChunkBytes == 0 {
		t.ChunkBytes = 256 << 10
	}
	t.ChunkBytes = max(t.ChunkBytes, entryHeadSize+maxValue)
	if t.SpillBytes == 0 {
		t.SpillBytes = 4 << 30
	}
	if t.BatchCommands == 0 {
		t.BatchCommands = 4096
	}
}

func (h *Hooks) fill() {
	for _, hook := range []*func(int){&h.WakeWorker, &h.WantSync, &h.WantCheckpoint} {
		if *hook == nil {
			*hook = func(int) {}
		}
	}
	if h.WakeControl == nil {
		h.WakeControl = func() {}
	}
}

// Engine is one replica.
type Engine struct {
	config  *cluster.Config
	members *members.Table
	name    string
	id      uint8
	nonce   uint32
	machine state.Machine
	storage Storage
	log     *zap.Logger
	tuning  Tuning
	hooks   Hooks
	// alwaysSync is set when writes must survive a total power loss and some acceptor's votes do not.
	alwaysSync bool

	shards  []*shard
	extra   *extraLog
	workers []worker
	// epoch is the one whose votes and peers count, or 0 between a seal and its confirmation: a
	// replica that the cluster then left out may hold a seal with the number of the epoch that it
	// missed. It changes only while every worker is locked.
	epoch uint32
	// leader is the index of the leader that markers go to.
	leader atomic.Uint32
	// fault is the storage error that has stopped the replica until its stores open again.
	fault     atomic.Pointer[error]
	reportDue atomic.Bool
	// published is the stored identity, for Status.
	published atomic.Pointer[identity]
	cuts      expectedCuts

	// maintenance guards the fields below.
	maintenance sync.Mutex
	identity    identity
	control     control
	// lastGeneration is the highest that any store has been given.
	lastGeneration uint64
	// loads counts the times that the state was read from storage, which may move it backwards.
	loads      uint64
	installing bool
	closed     bool

	faults counters.Set[wire.Fault]
	events counters.Set[event]
}

func newEngine(config Config) (*Engine, error) {
	table := members.New(config.Cluster)
	id := slices.Index(table.ReplicaNames, config.Name)
	if id < 0 {
		return nil, fmt.Errorf("the cluster has no replica named %q", config.Name)
	}
	e := &Engine{
		config: config.Cluster, members: table, name: config.Name, id: uint8(id),
		nonce:   max(config.Nonce, 1), // A token of 0 means "not an answer".
		machine: config.Machine, storage: config.Storage, log: config.Log, tuning: config.Tuning, hooks: config.Hooks,
		alwaysSync: config.Cluster.Durability == cluster.Sync && table.VolatileAcceptors,
		workers:    make([]worker, max(1, config.Cluster.Replicas[id].Workers)),
		faults:     counters.New[wire.Fault](wire.FaultNames),
		events:     counters.New[event](eventNames),
	}
	if e.log == nil {
		e.log = zap.NewNop()
	}
	e.tuning.fill(config.Cluster.MaxValue)
	e.hooks.fill()
	return e, nil
}

// Open loads a replica from its storage, or starts a new one there.
func Open(config Config) (*Engine, error) {
	e, err := newEngine(config)
	if err != nil {
		return nil, err
	}
	for index := range e.members.Logs {
		s := newShard(e, index)
		e.shards = append(e.shards, s)
		e.workers[s.worker].shards = append(e.workers[s.worker].shards, s)
	}
	e.extra = newExtraLog(e)
	e.control.peers = make([]time.Duration, len(e.members.Replicas))
	if err := e.start(config.Join); err != nil {
		e.closeStores()
		return nil, fmt.Errorf("replica %s: %w", e.name, err)
	}
	return e, nil
}

// Close makes everything applied durable and closes the stores. No other call may be running.
func (e *Engine) Close() error {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	defer e.pauseWorkers()()
	if e.closed {
		return nil
	}
	e.closed = true
	err := e.failure()
	if err == nil {
		err = e.syncAll()
	}
	e.closeStores()
	e.fault.Store(&errClosed)
	return err
}

// pauseWorkers waits until no worker is inside a step, and returns the call that lets them go on.
func (e *Engine) pauseWorkers() (resume func()) {
	for i := range e.workers {
		e.workers[i].running.Lock()
	}
	return func() {
		for i := range e.workers {
			e.workers[i].running.Unlock()
			e.hooks.WakeWorker(i)
		}
	}
}

// fail stops the replica. Memory may now be ahead of the stores, so nothing more is said until
// Control has loaded them again.
func (e *Engine) fail(err error) {
	if e.fault.CompareAndSwap(nil, &err) {
		e.events.Inc(storageFault)
		e.hooks.WakeControl()
	}
}

func (e *Engine) failure() error {
	if err := e.fault.Load(); err != nil {
		return *err
	}
	return nil
}

func (e *Engine) header(kind wire.Type, log int) wire.Header {
	return wire.Header{Type: kind, Sender: e.id, Cluster: e.config.ID, Epoch: e.epoch, Log: uint16(log)}
}

// raise lifts a mark that several goroutines move.
func raise(mark *atomic.Uint64, to uint64) {
	for {
		if old := mark.Load(); to <= old || mark.CompareAndSwap(old, to) {
			return
		}
	}
}
