package engine

import (
	"fmt"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// ToControl is what Steer returns for the packets that Control takes.
const ToControl = -1

// worker runs the logs whose index, modulo the number of workers, is its own.
type worker struct {
	running sync.Mutex
	node    *node
	index   int
	logs    []*replicaLog
	extra   *extraLog
	// Workers on different cores must not share a cache line.
	_ [72]byte
}

type workers []worker

func newWorkers(n *node, extra *extraLog) workers {
	all := make(workers, n.workerCount())
	for i := range all {
		all[i].node, all[i].index, all[i].extra = n, i, extra
	}
	for _, l := range extra.logs {
		all[l.worker].logs = append(all[l.worker].logs, l)
	}
	return all
}

// pause waits until no worker is inside a step, and returns the call that lets them go on.
func (all workers) pause() (resume func()) {
	for i := range all {
		all[i].running.Lock()
	}
	return func() {
		for i := range all {
			all[i].running.Unlock()
			all[i].node.hooks.WakeWorker(i)
		}
	}
}

// apply runs one batch of each log, and returns when there is more to do.
func (w *worker) apply(now time.Duration, out *packet.Outbox) time.Duration {
	next := Never
	for _, l := range w.logs {
		if w.node.epoch == 0 || w.node.halted() {
			return Never
		}
		queued := len(out.Packets)
		due, err := w.advance(now, l, out)
		if err != nil {
			out.Packets = out.Packets[:queued]
			w.node.fail(err)
			return Never
		}
		next = min(next, due, l.learner.CloseGaps(now, out), l.clock.propose(now, out))
	}
	return next
}

func (w *worker) advance(now time.Duration, l *replicaLog, out *packet.Outbox) (time.Duration, error) {
	l.learner.Recent.ReleasePins(now)
	if l.isExtra {
		return w.extra.advance(now, out)
	}
	return l.advance(now, w.extra.log, out)
}

func (w *worker) learn(now time.Duration, in []packet.Packet, out *packet.Outbox) {
	n := w.node
	if n.halted() {
		n.events.Add(dropFaulted, len(in))
		return
	}
	var h wire.Header
	for _, p := range in {
		fault := n.members.Limits.Parse(&h, p.Data)
		if fault == wire.OK {
			fault = w.dispatch(now, &h, p, out)
		}
		if fault != wire.OK {
			n.faults.Inc(fault)
		}
	}
}

func (w *worker) dispatch(now time.Duration, h *wire.Header, p packet.Packet, out *packet.Outbox) wire.Fault {
	n, l, value := w.node, w.extra.logs[h.Log], h.Value(p.Data)
	var senders []packet.Addr
	switch {
	case l.worker != w.index:
		return wire.Misdirected
	case h.Type == wire.Vote || h.Type == wire.SlotState:
		senders = n.members.Acceptors
	case h.Type == wire.LogRequest || h.Type == wire.Decided:
		senders = n.members.Replicas
	case h.Type == wire.Pull && n.members.Serves(p.Addr):
		return w.onPull(l, p.Addr, h, value, out)
	case h.Type == wire.Refusal && n.members.IsMember(p.Addr):
		return wire.OK // What the replica proposes, it proposes again until it arrives.
	case n.members.IsMember(p.Addr):
		return wire.Misdirected
	}
	switch {
	case !members.SentBy(senders, h.Sender, p.Addr):
		return wire.Stranger
	case h.Epoch != n.epoch || n.epoch == 0:
		n.events.Inc(dropOtherEpoch)
	case h.Type != wire.LogRequest:
		return l.learner.Handle(now, h, value, out)
	case !n.failed():
		// Between steps the recent log holds only values that are stored.
		l.learner.Recent.Serve(h, l.progress.applied.Load(), out)
	}
	return wire.OK
}

func (w *worker) onPull(l *replicaLog, from packet.Addr, h *wire.Header, value []byte, out *packet.Outbox) wire.Fault {
	if w.node.failed() {
		return wire.OK
	}
	fault, err := l.sessions.Pull(from, h, value, out)
	if err != nil {
		w.node.fail(fmt.Errorf("read a result from %s: %w", l.name, l.blameFor(err)))
	}
	return fault
}
