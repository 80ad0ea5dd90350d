//go:build cgo

package dpdk

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/memif"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
)

// A receiver with a queue that cannot signal sleeps for no longer than this between polls.
const (
	shortestNap = 20 * time.Microsecond
	longestNap  = time.Millisecond
)

// The sources in a sleeper's epoll set.
const (
	fromDoorbell = iota
	fromKernel
)

// sleeper is where a receiver waits: a bell for Wake, which also watches an epoll set with the memif
// doorbells and the kernel socket.
type sleeper struct {
	bell   *poll.Bell
	epoll  int
	events [rte.MaxPorts + 1]unix.EpollEvent
	// heard says that frames have come since the last Wait, and lastHeard when that was last so.
	heard     bool
	lastHeard time.Duration
}

func (s *sleeper) open() (err error) {
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return fmt.Errorf("create an epoll set: %w", err)
	}
	if s.bell, err = poll.NewBell(s.epoll); err != nil {
		return errors.Join(err, unix.Close(s.epoll))
	}
	return nil
}

func (s *sleeper) watch(fd int, events uint32, source int32) error {
	if err := unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: source}); err != nil {
		return fmt.Errorf("watch a descriptor: %w", err)
	}
	return nil
}

func (s *sleeper) close() error { return errors.Join(s.bell.Close(), unix.Close(s.epoll)) }

func (r *receiver) Wake() { r.bell.Wake() }

func (r *receiver) Wait(limit time.Duration) {
	kernelBusy := r.kernel != nil && r.kernelDue == r.kernelHeard
	if r.next < r.fetched || kernelBusy {
		return
	}
	if idle, silent := r.arm(); idle {
		if silent {
			limit = min(limit, r.nap())
		}
		r.bell.Wait(limit)
		r.collectEvents()
	}
	r.disarm()
}

// arm asks the memif peers to signal. It reports whether their rings were empty after that, and
// whether some other queue cannot signal.
func (r *receiver) arm() (idle, silent bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, queue := range r.queues {
		if queue.ring != nil {
			if queue.ring.Arm(); queue.ring.Pending() {
				return false, false
			}
		} else if queue.open {
			silent = true
		}
	}
	return true, silent
}

func (r *receiver) disarm() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, queue := range r.queues {
		if queue.ring != nil {
			queue.ring.Disarm()
		}
	}
}

func (r *receiver) nap() time.Duration {
	now := poll.Now()
	if r.heard {
		r.heard, r.lastHeard = false, now
	}
	return min(max((now-r.lastHeard)/quietFraction, shortestNap), longestNap)
}

// collectEvents clears the doorbells, which are edge-triggered, and notes a readable socket.
func (r *receiver) collectEvents() {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT,
		uintptr(r.epoll), uintptr(unsafe.Pointer(&r.events)), uintptr(len(r.events)), 0, 0, 0)
	if errno != 0 {
		// The events stay, and end the next Wait.
		return
	}
	for _, event := range r.events[:count] {
		if event.Fd == fromKernel {
			r.kernelDue = 0
		}
	}
}

// connect opens a memif queue, and wakes the receiver so that it arms the new ring.
func (r *receiver) connect(queue *rxQueue, ring *memif.Ring) error {
	if err := r.watch(ring.Doorbell, unix.EPOLLIN|unix.EPOLLET, fromDoorbell); err != nil {
		return err
	}
	r.mutex.Lock()
	queue.open, queue.ring = true, ring
	r.mutex.Unlock()
	r.Wake()
	return nil
}

// disconnect returns once the receiver no longer uses a memif queue.
func (r *receiver) disconnect(queue *rxQueue) {
	r.mutex.Lock()
	ring := queue.ring
	queue.open, queue.ring = false, nil
	r.mutex.Unlock()
	if ring != nil {
		// This cannot fail: the descriptor is open and in the set.
		_ = unix.EpollCtl(r.epoll, unix.EPOLL_CTL_DEL, ring.Doorbell, nil)
	}
}
