package loadgen

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
)

const (
	// choreInterval is how often timeouts, an interruption and progress are seen to.
	choreInterval = 200 * time.Millisecond
	// issueBurst bounds the commands of one step, so that a large backlog does not hold up replies.
	issueBurst = 8192
)

// source makes a phase's command number index, and returns it with its set of partitions.
type source func(index int64, op *operation) (command []byte, partitions uint64)

// phase is a stretch of one load, after which nothing is pending.
type phase struct {
	name string
	load load
	// The first clients take turns.
	clients int
	// A phase that sets up ends after count commands or at its first error. The others end in time.
	setUp bool
	// connecting says that its commands only open sessions, of which the cluster may keep fewer.
	connecting bool
	count      int64
	source     source

	began  time.Duration
	issued int64
}

// intended returns when an open loop should send its next command.
func (p *phase) intended() time.Duration {
	const farAway = float64(2 * maxDuration)
	return p.began + time.Duration(min(float64(p.issued)*float64(time.Second)/p.load.rate, farAway))
}

// slot is one pending command. Its index is the command's tag.
type slot struct {
	// Latency counts from start, and the timeout from submitted.
	start, submitted time.Duration
	ticket           clientcore.Ticket
	op               operation
	client           uint16
	pending          bool
}

// generator is the state of the poll loop.
type generator struct {
	options     *Options
	workload    *workload
	clients     *clients
	interrupted atomic.Bool

	phase      *phase
	recorder   *recorder
	slots      []slot
	free       []uint32
	nextClient int
	// now is the time of the present step.
	now, choresAt time.Duration
	finished      atomic.Bool
}

func (g *generator) run(p *phase) {
	g.phase, p.began = p, poll.Now()
	g.recorder = newRecorder(p.began+g.options.Warmup, g.options.Duration)
	if p.setUp {
		g.recorder = newRecorder(p.began+maxDuration, 0)
	}
	g.slots, g.free = make([]slot, p.load.inFlight), make([]uint32, p.load.inFlight)
	for i := range g.free {
		g.free[i] = uint32(len(g.free) - 1 - i)
	}
	g.choresAt, g.nextClient = p.began, 0
	g.finished.Store(false)
	poll.Run(g.clients.receivers[0], false, &g.finished, g.step)
}

func (g *generator) step(now time.Duration) (worked bool, next time.Duration) {
	g.now = now
	worked = g.clients.receive(now)
	if now >= g.choresAt {
		g.doChores()
	}
	next = g.issue()
	sent, flushAt := g.clients.flush(now)
	if !g.issuing() && len(g.free) == len(g.slots) {
		g.finished.Store(true)
		return true, now
	}
	return worked || sent, min(next, flushAt, g.choresAt)
}

func (g *generator) issuing() bool {
	p := g.phase
	return g.now < g.recorder.end && p.issued < p.count && (!p.setUp || g.recorder.firstError == nil)
}

// issue submits the commands that are due, and returns when the next will be.
func (g *generator) issue() (next time.Duration) {
	p := g.phase
	for range issueBurst {
		if len(g.free) == 0 || !g.issuing() {
			return poll.Never
		}
		start := g.now
		if p.load.rate > 0 {
			// A command that had to wait for a slot is still timed from its place in the schedule.
			if start = p.intended(); start > g.now {
				return min(start, g.recorder.end)
			}
		}
		g.submit(start)
	}
	return g.now
}

func (g *generator) submit(start time.Duration) {
	if len(g.free) == len(g.slots) {
		g.recorder.beginWaiting(g.now)
	}
	last := len(g.free) - 1
	tag := uint64(g.free[last])
	g.free = g.free[:last]
	s := &g.slots[tag]
	s.start, s.submitted, s.client, s.pending = start, g.now, uint16(g.nextClient), true
	command, partitions := g.phase.source(g.phase.issued, &s.op)
	g.phase.issued++
	var err error
	if s.ticket, err = g.clients.use(g.nextClient).Submit(tag, command, partitions); err != nil {
		g.done(tag, nil, err)
	}
	if g.nextClient++; g.nextClient == g.phase.clients {
		g.nextClient = 0
	}
}

func (g *generator) done(tag uint64, reply []byte, err error) {
	s := &g.slots[tag]
	if err == nil {
		err = g.workload.check(&s.op, reply)
	} else if g.phase.connecting && errors.Is(err, clientcore.ErrOutcomeUnknown) {
		err = nil
	}
	if err == nil {
		g.recorder.succeed(g.now, g.now-s.start)
	} else {
		g.recorder.fail(err)
	}
	g.release(tag)
}

func (g *generator) release(tag uint64) {
	g.slots[tag].pending = false
	g.free = append(g.free, uint32(tag))
	if len(g.free) == len(g.slots) {
		g.recorder.endWaiting(g.now)
	}
}

func (g *generator) doChores() {
	g.choresAt = g.now + choreInterval
	interrupted := g.interrupted.Load()
	if interrupted {
		g.recorder.end = min(g.recorder.end, g.now)
	}
	for tag := range g.slots {
		s := &g.slots[tag]
		overdue := g.now-s.submitted >= g.options.Timeout
		if !s.pending || !overdue && !interrupted {
			continue
		}
		client := g.clients.use(int(s.client))
		verdict := client.Cancel(s.ticket)
		if overdue {
			if diagnosis := client.Diagnosis(); diagnosis != nil {
				verdict = fmt.Errorf("%w: %w", verdict, diagnosis)
			}
			g.recorder.fail(fmt.Errorf("no answer from the cluster in %v (see `ppaxos status`): %w", g.options.Timeout, verdict))
		}
		g.release(uint64(tag))
	}
	select {
	case g.options.Progress <- g.recorder.progress(g.phase, g.now):
	default:
	}
}

// unsent returns the commands of an open loop's schedule that never got a slot.
func (g *generator) unsent() int64 {
	p := g.phase
	return max(int64((g.recorder.end-p.began).Seconds()*p.load.rate)-p.issued, 0)
}
