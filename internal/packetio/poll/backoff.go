package poll

import "time"

// The back-off policy. Spinning saves a wake-up, which is most of a command's latency, but must
// cost nothing on an idle node, where a few heartbeats arrive every 10 ms.
const (
	// Each poll that finds work earns a credit, and each quietGap without work halves the credit.
	// Heartbeats alone never reach denseCredit.
	quietGap    = time.Millisecond
	denseCredit = 32
	maxCredit   = 256
	// spinWindow is how long a loop in dense traffic keeps polling after its last work. A yield counts
	// for at most yieldCharge: the rest of its time went to another thread, often the one awaited.
	spinWindow  = 200 * time.Microsecond
	yieldCharge = 20 * time.Microsecond

	// A yield that takes sharedYield let another thread run, so the core is shared and every empty
	// poll yields. On a core of its own a loop yields once in pollsPerYield, to notice a newcomer.
	sharedYield   = 1500 * time.Nanosecond
	pollsPerYield = 8

	// A yield that takes crowdedYield lost a whole time slice to a thread that does not yield back.
	// The kernel prefers a waking thread to that one, so the loop sleeps instead for crowdedPause.
	crowdedYield = 2500 * time.Microsecond
	crowdedPause = 20 * time.Millisecond

	// longestSleep bounds the harm of a lost wake-up.
	longestSleep = 100 * time.Millisecond
)

// action is what a loop does between two polls.
type action uint8

const (
	pollAgain action = iota
	yield
	sleep
)

type backoff struct {
	busyPoll     bool
	credit       uint32
	lastWork     time.Duration
	spinUntil    time.Duration
	crowdedUntil time.Duration
	// pollsToYield counts down the empty polls before the next yield.
	pollsToYield int
}

// after picks the action that follows a poll which began at now.
func (b *backoff) after(now time.Duration, worked bool, next time.Duration) action {
	if worked {
		b.credit = min(b.credit>>uint64((now-b.lastWork)/quietGap)+1, maxCredit)
		b.lastWork, b.spinUntil = now, now+spinWindow
		return pollAgain
	}
	dense := b.credit >= denseCredit && now < b.spinUntil && now >= b.crowdedUntil
	switch {
	case next <= now:
		return pollAgain
	case !dense && !b.busyPoll:
		return sleep
	case b.pollsToYield > 0:
		b.pollsToYield--
		return pollAgain
	default:
		return yield
	}
}

// yielded learns from the length of a yield who else wants the core.
func (b *backoff) yielded(before, after time.Duration) {
	took := after - before
	b.spinUntil += max(took-yieldCharge, 0)
	switch {
	case took >= crowdedYield:
		b.crowdedUntil = after + crowdedPause
	case took < sharedYield:
		b.pollsToYield = pollsPerYield - 1
	}
}
