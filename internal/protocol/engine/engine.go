package engine

import (
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Never is the time returned when only a packet or a wake-up can bring work.
const Never = time.Duration(math.MaxInt64)

// Engine is one replica.
type Engine struct {
	node    *node
	logs    []*replicaLog
	extra   *extraLog
	workers workers

	// maintenance guards the fields below.
	maintenance sync.Mutex
	stores      *storeSet
	control     *control
	closed      bool
}

// Open loads a replica from its storage, or starts a new one there.
func Open(config Config) (*Engine, error) {
	n, err := newNode(config)
	if err != nil {
		return nil, err
	}
	e := &Engine{node: n, logs: newLogs(n, config.Machine, config.Storage)}
	e.extra = newExtraLog(n, e.logs)
	e.workers = newWorkers(n, e.extra)
	e.stores = &storeSet{node: n, storage: config.Storage, logs: e.logs, extra: e.extra, synced: syncedFile{node: n, storage: config.Storage}}
	e.control = newControl(n, e.stores, e.workers)
	if err := e.stores.start(config.Join); err != nil {
		e.stores.closeAll()
		return nil, fmt.Errorf("replica %s: %w", n.name, err)
	}
	return e, nil
}

// Close makes everything applied durable and closes the stores. No other call may be running.
func (e *Engine) Close() error {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	defer e.workers.pause()()
	if e.closed {
		return nil
	}
	e.closed = true
	err := e.node.failure()
	if err == nil {
		err = e.stores.syncAll()
	}
	if err == nil {
		err = e.stores.synced.update(e.logs)
	}
	e.stores.closeAll()
	e.node.fault.Store(&stores.ErrClosed)
	return err
}

// Steer returns the worker that takes a message, or ToControl. Any goroutine may call it.
func (e *Engine) Steer(message []byte) int {
	kind, log := wire.Peek(message)
	switch kind {
	case wire.View, wire.Report, wire.Seal, wire.LogState, wire.Digest, wire.Scrub:
		return ToControl
	}
	if log < len(e.logs) {
		return e.logs[log].worker
	}
	return 0
}

// Learn takes packets without applying what they decide, so that several bursts can share one write.
func (e *Engine) Learn(worker int, now time.Duration, in []packet.Packet, out *packet.Outbox) {
	w := &e.workers[worker]
	w.running.Lock()
	defer w.running.Unlock()
	w.learn(now, in, out)
}

// Work takes packets, applies what is decided, and queues replies once their writes are stored. It
// returns the time at which to call it again if no packet and no WakeWorker comes first.
func (e *Engine) Work(worker int, now time.Duration, in []packet.Packet, out *packet.Outbox) time.Duration {
	w := &e.workers[worker]
	w.running.Lock()
	defer w.running.Unlock()
	w.learn(now, in, out)
	return w.apply(now, out)
}

// Control takes the packets that Steer gives it and keeps the heartbeat. It may block on the disk. It
// returns when to call it again, or an error that only an operator can mend.
func (e *Engine) Control(now time.Duration, in []packet.Packet, out *packet.Outbox) (time.Duration, error) {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	if e.closed {
		return Never, nil
	}
	return e.control.step(now, in, out)
}

// Sync makes what a log has applied durable, so that it can be trimmed. It blocks on the disk, and
// runs beside Work.
func (e *Engine) Sync(log int) {
	l := e.logs[log]
	_ = e.syncBesideWork(l) // It has stopped the replica.
	l.progress.syncWanted.Store(false)
	l.progress.wantSyncAfter(l.progress.syncEvery)
	e.node.wantReport()
}

// syncBesideWork needs no lock. A fault is noted before the store can be closed, so it never outlives a recovery.
func (e *Engine) syncBesideWork(l *replicaLog) error {
	return l.store.Load().WhileOpen(func() error {
		if e.node.halted() {
			return stores.ErrClosed
		}
		err := l.sync()
		e.node.fail(err)
		return err
	})
}
