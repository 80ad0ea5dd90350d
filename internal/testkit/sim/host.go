package sim

import (
	"errors"
	"math"
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	never = time.Duration(math.MaxInt64)
	// inboxSize is the receive queue, past which packets are dropped.
	inboxSize = 256
)

var (
	errInjected = errors.New("injected I/O error")
	errDead     = errors.New("the process has died")
)

// process is what runs on a host.
type process interface {
	// start boots the process, and reports whether it came up.
	start() bool
	// step handles a burst, which may be empty, and returns when to step again without one.
	step(burst []packet.Packet) (next time.Duration)
	// stop drops all that the process has in memory.
	stop()
}

// host is a machine with one process.
type host struct {
	world   *world
	process process
	name    string
	index   int
	addr    packet.Addr
	// cutOff is the set of hosts, by index, that its packets do not reach.
	cutOff uint64
	// dropsRequests loses every Request that is sent to it.
	dropsRequests bool
	// nat is set for a client behind one.
	nat *nat

	up          bool
	pausedUntil time.Duration
	inbox       []*flight
	burst       []packet.Packet
	// Steps are scheduled at readyAt, for work that is waiting, and at timerAt.
	readyAt, timerAt time.Duration

	// failing is the chance that a storage operation fails.
	failing float64
	// fuse, unless nil, is asked before each storage operation whether the process dies there.
	fuse func() bool
	// dying is set from then until the code that was running returns. Nothing it does has any effect.
	dying bool
	// onDeath runs once it is down.
	onDeath func()
}

func (h *host) receive(f *flight) {
	if !h.up || len(h.inbox) == inboxSize {
		if h.up {
			h.world.count("inbox_overflows")
		}
		h.world.network.recycle(f)
		return
	}
	h.inbox = append(h.inbox, f)
	h.wake()
}

// wake schedules a step soon. The wait lets bursts form.
func (h *host) wake() {
	if w := h.world; h.readyAt == never {
		h.readyAt = max(w.now, h.pausedUntil) + 1 + w.upTo(jitter)
		w.schedule(h.readyAt, h)
	}
}

func (h *host) run() {
	w := h.world
	switch w.now {
	case h.readyAt:
		h.readyAt = never
	case h.timerAt:
	default:
		return
	}
	if h.timerAt <= w.now {
		h.timerAt = never
	}
	if !h.up {
		return
	}
	if w.now < h.pausedUntil {
		h.wake()
		return
	}
	next := h.drain()
	switch {
	case h.buryIfDying():
	case next <= w.now:
		h.wake()
	case next < h.timerAt:
		h.timerAt = next
		w.schedule(next, h)
	}
}

// drain steps the process with all that is in the inbox.
func (h *host) drain() time.Duration {
	taken := h.inbox
	h.burst = h.burst[:0]
	for _, f := range taken {
		h.burst = append(h.burst, packet.Packet{Addr: f.from.addressSeenBy(h), Data: f.data})
	}
	h.inbox = h.inbox[:0]
	next := h.process.step(h.burst)
	for _, f := range taken {
		h.world.network.recycle(f)
	}
	return next
}

func (h *host) send(out *packet.Outbox) {
	if h.dying {
		out.Reset()
	}
	h.world.network.send(h, out)
}

// touchStorage says what becomes of a storage operation.
func (h *host) touchStorage() error {
	if !h.dying && h.fuse != nil && h.fuse() {
		h.dying = true
		h.world.count("deaths_between_storage_operations")
	}
	if h.dying {
		return errDead
	}
	if h.world.chance(h.failing) {
		h.world.count("io_errors")
		return errInjected
	}
	return nil
}

func (h *host) buryIfDying() bool {
	if !h.dying {
		return false
	}
	onDeath := h.onDeath
	h.kill()
	if onDeath != nil {
		onDeath()
	}
	return true
}

func (h *host) kill() {
	if h.up {
		h.world.tracef("%s dies", h.name)
		h.up, h.dying = false, true
		h.process.stop()
	}
	h.dying, h.fuse, h.onDeath = false, nil, nil
	h.inbox, h.pausedUntil = nil, 0
}

// boot starts the process if it is down. Like a service manager, it tries again after a failure.
func (h *host) boot() {
	if h.up {
		return
	}
	h.world.tracef("%s boots", h.name)
	h.up = h.process.start()
	switch {
	case h.buryIfDying():
	case h.up:
		h.wake()
	default:
		h.world.after(20*time.Millisecond, h.boot)
	}
}
