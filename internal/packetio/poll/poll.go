// Package poll is the one shape of every poll loop: work while there is work, spin for a moment
// while traffic is dense, and otherwise sleep.
package poll

import (
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Never is a time that does not come.
const Never = time.Duration(math.MaxInt64)

var origin = time.Now()

// Now returns the monotonic time since the process started.
func Now() time.Duration { return time.Since(origin) }

// Waiter is where a loop sleeps. A packet.Receiver and a Bell are Waiters.
type Waiter interface {
	// Wait blocks until there may be work or limit has passed.
	Wait(limit time.Duration)
}

// Step does a bounded amount of work without waiting for more. It reports whether it found any,
// and the time at which it must run again even if nothing arrives.
type Step func(now time.Duration) (worked bool, next time.Duration)

// Run calls step until stop is set. Whoever sets stop then wakes the waiter. With busyPoll the loop
// never sleeps.
func Run(waiter Waiter, busyPoll bool, stop *atomic.Bool, step Step) {
	policy := backoff{busyPoll: busyPoll}
	for !stop.Load() {
		now := Now()
		worked, next := step(now)
		switch policy.after(now, worked, next) {
		case pollAgain:
		case yield:
			before := Now()
			Yield()
			policy.yielded(before, Now())
		case sleep:
			if limit := min(next-Now(), longestSleep); limit > 0 {
				waiter.Wait(limit)
			}
		}
	}
}

// Yield offers the CPU to another runnable thread. The goroutine keeps its processor.
func Yield() { _, _ = unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0) }
