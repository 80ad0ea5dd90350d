package engine

import (
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// ControlLane is where Steer sends the packets that Control takes.
const ControlLane = -1

// worker runs the logs whose index, modulo the number of workers, is its own.
type worker struct {
	running sync.Mutex
	shards  []*shard
	// Workers on different cores must not share a cache line.
	_ [96]byte
}

// Steer returns the worker that takes a message, or ControlLane. Any goroutine may call it.
func (e *Engine) Steer(message []byte) int {
	kind, log := wire.Peek(message)
	switch {
	case kind == wire.View || kind == wire.Report || kind == wire.Seal || kind == wire.LogState:
		return ControlLane
	case log < len(e.shards):
		return e.shards[log].worker
	}
	return 0
}

// Learn takes packets without applying what they decide, so that several bursts can share one write.
func (e *Engine) Learn(worker int, now time.Duration, in []packet.Packet, out *packet.Outbox) {
	e.workers[worker].running.Lock()
	defer e.workers[worker].running.Unlock()
	e.learn(worker, now, in, out)
}

// Work takes packets, applies what is decided, and queues replies once their writes are stored. It
// returns the time at which to call it again if no packet and no WakeWorker comes first.
func (e *Engine) Work(worker int, now time.Duration, in []packet.Packet, out *packet.Outbox) time.Duration {
	w := &e.workers[worker]
	w.running.Lock()
	defer w.running.Unlock()
	e.learn(worker, now, in, out)
	next := Never
	for _, s := range w.shards {
		if e.epoch == 0 || e.fault.Load() != nil {
			return Never
		}
		queued := len(out.Packets)
		due, err := s.advance(now, out)
		if err != nil {
			out.Packets = out.Packets[:queued]
			e.fail(err)
			return Never
		}
		next = min(next, due, s.closeGaps(now, out))
	}
	return next
}

func (e *Engine) learn(worker int, now time.Duration, in []packet.Packet, out *packet.Outbox) {
	if e.fault.Load() != nil {
		e.events.Add(dropFaulted, len(in))
		return
	}
	var h wire.Header
	for _, p := range in {
		fault := e.members.Limits.Parse(&h, p.Data)
		if fault == wire.OK {
			fault = e.dispatch(worker, now, &h, p, out)
		}
		if fault != wire.OK {
			e.faults.Inc(fault)
		}
	}
}

func (e *Engine) dispatch(worker int, now time.Duration, h *wire.Header, p packet.Packet, out *packet.Outbox) wire.Fault {
	s, value := e.shards[h.Log], h.Value(p.Data)
	var senders []packet.Addr
	switch {
	case s.worker != worker:
		return wire.Misdirected
	case h.Type == wire.Vote || h.Type == wire.SlotState:
		senders = e.members.Acceptors
	case h.Type == wire.LogRequest || h.Type == wire.Decided:
		senders = e.members.Replicas
	case h.Type == wire.Pull && e.members.Serves(p.Addr):
		return s.onPull(h, value, out)
	case h.Type == wire.Refusal && e.members.IsMember(p.Addr):
		return wire.OK // A marker is proposed again until it arrives.
	case e.members.IsMember(p.Addr):
		return wire.Misdirected
	}
	if !members.SentBy(senders, h.Sender, p.Addr) {
		return wire.Stranger
	}
	if h.Epoch != e.epoch || e.epoch == 0 {
		e.events.Inc(dropOtherEpoch)
		return wire.OK
	}
	switch h.Type {
	case wire.Vote:
		return s.onVote(h, value)
	case wire.SlotState:
		s.onSlotState(now, h, value, out)
	case wire.LogRequest:
		s.onLogRequest(h, out)
	default:
		return s.onDecided(now, h, value)
	}
	return wire.OK
}

// Sync makes what a log has applied durable, so that it can be trimmed. It blocks on the disk, and
// runs beside Work.
func (e *Engine) Sync(log int) {
	s := e.shards[log]
	// The fault is noted before the store can be closed, so it never outlives a recovery.
	_ = s.store.Load().whileOpen(func() error {
		if e.fault.Load() == nil {
			if err := s.sync(); err != nil {
				e.fail(err)
			}
		}
		return nil
	})
	s.syncWanted.Store(false)
	s.wantSyncAfter(s.syncEvery)
	e.reportDue.Store(true)
	e.hooks.WakeControl()
}
