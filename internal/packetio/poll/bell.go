package poll

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The states of a Bell.
const (
	quiet int32 = iota
	rung
	sleeping
)

// Bell lets one goroutine sleep until another wakes it or a file descriptor becomes readable. It
// stays out of Go's network poller, which would wake a second thread for every packet.
type Bell struct {
	state atomic.Int32
	// watched starts with the bell's own eventfd.
	watched []unix.PollFd
	timeout unix.Timespec
	count   uint64

	// closing keeps a late Wake from writing to a descriptor that has been reused.
	closing sync.RWMutex
	eventFD int
}

// NewBell makes a Bell that also watches fds, which it does not own.
func NewBell(fds ...int) (*Bell, error) {
	eventFD, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("create an eventfd: %w", err)
	}
	b := &Bell{eventFD: eventFD}
	for _, fd := range append([]int{eventFD}, fds...) {
		b.watched = append(b.watched, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	return b, nil
}

// Wait blocks until Wake is called, a descriptor is readable or limit has passed. It may return early.
func (b *Bell) Wait(limit time.Duration) {
	if limit > 0 && b.state.CompareAndSwap(quiet, sleeping) {
		b.sleep(limit)
	}
	b.state.Store(quiet)
}

func (b *Bell) sleep(limit time.Duration) {
	b.timeout = unix.NsecToTimespec(int64(limit))
	fds, count, timeout := unsafe.Pointer(&b.watched[0]), uintptr(len(b.watched)), unsafe.Pointer(&b.timeout)
	// Every error, EINTR above all, is an early return.
	if processorsReserved() {
		// A loop with its own processor keeps it. Handing it back would set the runtime's monitor
		// thread polling after every wake-up. The collector's preemption signal ends the call.
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(fds), count, uintptr(timeout), 0, 0, 0)
	} else {
		_, _, _ = unix.Syscall6(unix.SYS_PPOLL, uintptr(fds), count, uintptr(timeout), 0, 0, 0)
	}
	if own := &b.watched[0]; own.Revents != 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_READ, uintptr(own.Fd), uintptr(unsafe.Pointer(&b.count)), 8)
	}
}

var oneEvent uint64 = 1

// Wake ends the current Wait, or else the next one. It enters the kernel only if the waiter sleeps.
func (b *Bell) Wake() {
	if b.state.Load() == rung || b.state.Swap(rung) != sleeping {
		return
	}
	b.closing.RLock()
	if b.eventFD >= 0 {
		// The write fails only if the counter is full, and then the waiter wakes anyway.
		_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(b.eventFD), uintptr(unsafe.Pointer(&oneEvent)), 8)
	}
	b.closing.RUnlock()
}

// Close releases the Bell. Nobody may be waiting; Wake stays harmless.
func (b *Bell) Close() error {
	b.closing.Lock()
	defer b.closing.Unlock()
	if b.eventFD < 0 {
		return nil
	}
	fd := b.eventFD
	b.eventFD = -1
	return unix.Close(fd)
}
