package replica

import (
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/echo"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	burstSize = 256
	// learnLimit ends a worker's receiving. All that it has learned by then shares one write batch.
	learnLimit = 4096
)

type burst [burstSize]packet.Packet

// rxStage reads one receive queue and steers each packet to its worker, or to the control loop.
type rxStage struct {
	core  *engine.Engine
	queue packet.Receiver
	// toWorkers has nil for the worker that runs this stage itself.
	toWorkers []*link
	toControl *link
	// This stage answers ECHO itself, over toTX, because every other loop may be waiting for a disk.
	echo   *echo.Responder
	echoes packet.Outbox
	toTX   *link
	burst  burst
}

// receive steers one burst. It returns the packets of its own worker, uncopied, and the burst's size.
func (s *rxStage) receive() (own []packet.Packet, count int) {
	count = s.queue.Receive(s.burst[:])
	if count == 0 {
		return nil, 0
	}
	own = s.burst[:0]
	for _, p := range s.burst[:count] {
		switch to := s.core.Steer(p.Data); {
		case s.echo.Answer(p, &s.echoes):
		case to == engine.ToControl:
			s.toControl.push(p)
		case s.toWorkers[to] == nil:
			own = append(own, p)
		default:
			s.toWorkers[to].push(p)
		}
	}
	flush(&s.echoes, s.toTX)
	s.toControl.publish()
	for _, worker := range s.toWorkers {
		if worker != nil {
			worker.publish()
		}
	}
	return own, count
}

func (s *rxStage) step(time.Duration) (worked bool, next time.Duration) {
	_, count := s.receive()
	return count > 0, poll.Never
}

// txStage empties rings into one transmit queue.
type txStage struct {
	queue packet.Sender
	from  []*link
	burst burst
}

func (s *txStage) step(time.Duration) (worked bool, next time.Duration) {
	for _, source := range s.from {
		if count := source.ring.Receive(s.burst[:]); count > 0 {
			s.queue.Send(s.burst[:count])
			worked = true
		}
	}
	return worked, poll.Never
}

// worker learns and applies its share of the logs.
type worker struct {
	core  *engine.Engine
	index int
	// rx and tx are the stages that this worker runs itself, or nil.
	rx *rxStage
	tx *txStage

	from   []*link
	sender packet.Sender
	// woken says that another goroutine has left this worker something to do.
	woken   atomic.Bool
	due     time.Duration
	applies *latency.Histogram
	burst   burst
	out     packet.Outbox
}

func (w *worker) step(now time.Duration) (worked bool, next time.Duration) {
	received, learned := 0, 0
	for received < learnLimit {
		count, own := w.gather(now)
		if count == 0 {
			break
		}
		received, learned = received+count, learned+own
	}
	woken := w.woken.Load() && w.woken.Swap(false)
	if learned > 0 || woken || now >= w.due {
		w.due = w.core.Work(w.index, now, nil, &w.out)
		flush(&w.out, w.sender)
		if learned > 0 {
			w.applies.Observe(poll.Now() - now)
		}
	}
	if w.tx != nil {
		worked, _ = w.tx.step(now)
	}
	return worked || received > 0, w.due
}

// gather takes one burst from each source. It returns how many packets it moved, and how many of
// them were this worker's.
func (w *worker) gather(now time.Duration) (received, learned int) {
	if w.rx != nil {
		var own []packet.Packet
		own, received = w.rx.receive()
		learned = w.learn(now, own)
	}
	for _, source := range w.from {
		count := w.learn(now, w.burst[:source.ring.Receive(w.burst[:])])
		received, learned = received+count, learned+count
	}
	return received, learned
}

func (w *worker) learn(now time.Duration, in []packet.Packet) int {
	if len(in) > 0 {
		w.core.Learn(w.index, now, in, &w.out)
	}
	return len(in)
}
