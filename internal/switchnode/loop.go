package switchnode

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/echo"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/probation"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/relay"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
)

const (
	burstSize = 256
	// groupSize ends a step's receiving. A step's votes share one fsync and one send.
	groupSize = 1024
	// queuedBytes ends it sooner where no fsync is shared, so that peers start on long values early.
	queuedBytes = 256 << 10
	// longestHandover holds whatever the failure timeout is, and however slowly the loop runs.
	longestHandover = 3 * time.Second
)

var errStopped = errors.New("the switch is stopping")

// queuer is a packet.Sender that can copy packets now and leave the rest of its work to the next Send.
type queuer interface{ Queue(burst []packet.Packet) }

type loop struct {
	receiver packet.Receiver
	sender   packet.Sender
	// queuer is the sender, if it can queue and no answer waits for a vote log. Each burst is then
	// rewritten where it was received, and passed on before the next one comes.
	queuer queuer
	// Packets for self, or for alias unless it is zero, never reach the network.
	self, alias packet.Addr

	pipeline    *swpipeline.Switch
	coordinator *coordinator.Coordinator
	// relay is set where coordinator is, and shares its outbox.
	relay       *relay.Relay
	echo        *echo.Responder
	outage      outage
	obstruction obstruction
	// guard is set where there is a vote log, and shares the pipeline's outbox.
	guard    *probation.Guard
	recovery *recovery
	// writer is set where a leader has a vote log. The first sorted packets of pipelineOut wait for it.
	writer *writer
	sorted int

	burst [burstSize]packet.Packet
	// The pipeline has an outbox to itself, because a failed commit empties it.
	pipelineOut, coordinatorOut, echoOut, leaderOut packet.Outbox
	// looped has the packets that the node sent to itself, for the next step.
	looped packet.Outbox

	calls chan func()
	// leaveBy is the time at which to stop even if the handover has not ended, or 0 while the switch stays.
	leaveBy atomic.Int64
	stop    atomic.Bool
	ended   chan struct{}
}

func (l *loop) run(busyPoll bool) {
	defer close(l.ended)
	if l.writer != nil {
		defer l.writer.start()()
	}
	poll.Run(l.receiver, busyPoll, &l.stop, l.step)
	l.step(poll.Now())
	if l.writer != nil && l.writer.busy && l.writer.finish() == nil {
		l.send(&l.writer.answers)
	}
}

// leave stops the loop, once a leader has handed over.
func (l *loop) leave() {
	if l.coordinator == nil {
		l.halt()
		return
	}
	l.leaveBy.Store(int64(poll.Now() + longestHandover))
	l.receiver.Wake()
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
	l.handle(now, l.looped.Packets, false)
	l.looped.Reset()
	received := l.receive(now)
	select {
	case f := <-l.calls:
		f()
	default:
	}

	if len(l.echoOut.Packets) > 0 {
		l.send(&l.echoOut)
	}
	next = poll.Never
	if l.coordinator != nil {
		next = l.coordinator.Tick(now, &l.coordinatorOut)
		if len(l.coordinatorOut.Packets) > 0 {
			l.relay.OverhearOwn(now, l.coordinatorOut.Packets)
			l.send(&l.coordinatorOut)
		}
		if by := time.Duration(l.leaveBy.Load()); by != 0 && (l.coordinator.Leave() || now >= by) {
			l.stop.Store(true)
		}
	}
	if l.guard != nil {
		if !l.blocked(now) {
			next = min(next, l.guard.Tick(now, &l.pipelineOut))
		}
		l.recovery.follow(l.guard)
	}
	l.commit(now)
	l.obstruction.check(now, l.pipeline.Obstruction)
	if len(l.looped.Packets) > 0 {
		next = now
	}
	if l.writer != nil && l.writer.busy {
		return received > 0, next // The writer wakes the loop.
	}
	return received > 0, min(next, l.outage.nextAttempt())
}

// receive handles one group of packets, and returns their number.
func (l *loop) receive(now time.Duration) (received int) {
	for queued := 0; received < groupSize && queued < queuedBytes; {
		count := l.receiver.Receive(l.burst[:])
		if count == 0 {
			break
		}
		l.handle(now, l.burst[:count], l.queuer != nil)
		if l.queuer != nil {
			l.outage.record(l.pipeline.Commit(&l.pipelineOut))
			l.queuer.Queue(l.keepOwn(l.pipelineOut.Packets))
			l.pipelineOut.Reset()
			queued += count * len(l.burst[0].Data)
		}
		received += count
	}
	return received
}

// blocked reports whether the pipeline must get no packets, since what they cause could pile up.
func (l *loop) blocked(now time.Duration) bool { return l.writer == nil && l.outage.resting(now) }

func (l *loop) handle(now time.Duration, burst []packet.Packet, inPlace bool) {
	resting := l.blocked(now)
	for _, in := range burst {
		switch {
		case l.guard != nil && !resting && l.guard.Take(in, &l.pipelineOut):
		case l.echo.Answer(in, &l.echoOut):
		case l.coordinator != nil && coordinator.Handles(in.Data):
			l.coordinator.Handle(now, in, &l.coordinatorOut)
			l.relay.Overhear(now, in, &l.coordinatorOut)
		case l.relay != nil && l.relay.Forward(now, in, &l.coordinatorOut):
		case resting:
			l.outage.dropped.Add(1)
		case inPlace:
			l.pipeline.HandleInPlace(in, &l.pipelineOut)
		case l.writer != nil:
			l.writer.backlog += len(in.Data)
			l.pipeline.Handle(in, &l.pipelineOut)
		default:
			l.pipeline.Handle(in, &l.pipelineOut)
		}
	}
}

// send empties out onto the network and into looped.
func (l *loop) send(out *packet.Outbox) {
	l.sender.Send(l.keepOwn(out.Packets))
	out.Reset()
}

// keepOwn moves the packets for this node to looped, and returns the others.
func (l *loop) keepOwn(packets []packet.Packet) []packet.Packet {
	kept := 0
	for i := range packets {
		if p := &packets[i]; p.Addr == l.self || p.Addr == l.alias {
			l.looped.Add(l.self, l.looped.Copy(p.Data))
			continue
		}
		if kept != i {
			packets[kept] = packets[i]
		}
		kept++
	}
	return packets[:kept]
}
