package switchnode

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/poll"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
	"github.com/partitioned-paxos/ppaxos/swpipeline/backup"
)

const (
	burstSize = 256
	// groupSize ends a step's receiving. A step's votes share one fsync and one send.
	groupSize = 1024
)

var errStopped = errors.New("the switch is stopping")

type loop struct {
	receiver packet.Receiver
	sender   packet.Sender
	// Packets for self, or for alias unless it is zero, never reach the network.
	self, alias packet.Addr

	pipeline    *swpipeline.Switch
	coordinator *backup.Coordinator
	outage      outage

	burst [burstSize]packet.Packet
	// The pipeline has an outbox to itself, because a failed commit empties it.
	pipelineOut, coordinatorOut packet.Outbox
	// looped has the packets that the node sent to itself, for the next step.
	looped packet.Outbox

	calls chan func()
	stop  atomic.Bool
	ended chan struct{}
}

func (l *loop) run(busyPoll bool) {
	defer close(l.ended)
	poll.Run(l.receiver, busyPoll, &l.stop, l.step)
	l.step(poll.Now())
}

func (l *loop) halt() {
	l.stop.Store(true)
	l.receiver.Wake()
}

// call runs f on the loop's goroutine and waits for it.
func (l *loop) call(ctx context.Context, f func()) error {
	done := make(chan struct{})
	select {
	case l.calls <- func() { f(); close(done) }:
	case <-ctx.Done():
		return ctx.Err()
	case <-l.ended:
		return errStopped
	}
	l.receiver.Wake()
	// From here on ctx is ignored: f may write to the caller's variables.
	select {
	case <-done:
		return nil
	case <-l.ended:
		return errStopped
	}
}

func (l *loop) step(now time.Duration) (worked bool, next time.Duration) {
	l.handle(now, l.looped.Packets)
	l.looped.Reset()
	received := 0
	for received < groupSize {
		count := l.receiver.Receive(l.burst[:])
		if count == 0 {
			break
		}
		l.handle(now, l.burst[:count])
		received += count
	}
	select {
	case f := <-l.calls:
		f()
	default:
	}

	next = poll.Never
	if l.coordinator != nil {
		next = l.coordinator.Tick(now, &l.coordinatorOut)
		l.send(&l.coordinatorOut)
	}
	if !l.outage.resting(now) {
		l.outage.record(l.pipeline.Commit(&l.pipelineOut))
		l.send(&l.pipelineOut)
	}
	if len(l.looped.Packets) > 0 {
		next = now
	}
	return received > 0, min(next, l.outage.nextAttempt())
}

func (l *loop) handle(now time.Duration, burst []packet.Packet) {
	resting := l.outage.resting(now)
	for _, in := range burst {
		switch {
		case l.coordinator != nil && backup.Handles(in.Data):
			l.coordinator.Handle(now, in, &l.coordinatorOut)
		case resting:
			l.outage.dropped.Add(1)
		default:
			l.pipeline.Handle(in, &l.pipelineOut)
		}
	}
}

// send empties out onto the network and into looped.
func (l *loop) send(out *packet.Outbox) {
	remote := out.Packets[:0]
	for _, p := range out.Packets {
		if p.Addr != l.self && p.Addr != l.alias {
			remote = append(remote, p)
			continue
		}
		data := l.looped.Reserve(len(p.Data))
		copy(data, p.Data)
		l.looped.Add(l.self, data)
	}
	if len(remote) > 0 {
		l.sender.Send(remote)
	}
	out.Reset()
}
