package clientcore

import "time"

const (
	// After steadyRounds timeouts in a row, each doubles the delay, up to longestDelay times the least.
	// A takeover does not wait for that, since its View brings the next probe.
	steadyRounds = 1
	longestDelay = 64
	maxDoublings = 6
	// Only measured round trips raise the delay further, to at most slowestDelay times the least.
	slowestDelay = 256
	// A slow round trip counts for peakMemory times the least delay, so that a stall does not slow a later
	// failover. Beside quick ones it raises the delay to at most peakDelay times the least, or the mean.
	peakMemory = 100
	peakDelay  = 4
	// The shortest counts for shortestMemory times the least delay, since a disk or a path may get slower.
	shortestMemory = 1000
	// A lasting queue passes for such a path, so longestQueue times the least delay is always queueing.
	longestQueue = 16
)

// retryTimer estimates the round trip much as TCP does.
type retryTimer struct {
	least                     time.Duration
	mean, deviation, shortest time.Duration
	// The averages forget a slow spell within one burst of answers, so its peak is kept as well.
	peak, peakAt           time.Duration
	shortestAt, measuredAt time.Duration
	// rounds counts the timeouts since the last measurement.
	rounds int
}

func (t *retryTimer) measure(now, roundTrip time.Duration) {
	if t.shortest == 0 {
		t.mean = roundTrip
	}
	// That was an outage. Long commands bring few measurements, so it would slow them long after.
	if t.rounds = 0; t.shortest != 0 && roundTrip > slowestDelay*t.least && t.mean < longestDelay*t.least {
		return
	}
	t.measuredAt = now
	if roundTrip >= t.peak || now-t.peakAt > peakMemory*t.least {
		t.peak, t.peakAt = roundTrip, now
	}
	if t.shortest == 0 || roundTrip <= t.shortest || now-t.shortestAt > shortestMemory*t.least {
		t.shortest, t.shortestAt = max(roundTrip, 1), now
	}
	t.deviation = min(t.deviation+((roundTrip-t.mean).Abs()-t.deviation)/4, t.peak)
	t.mean = min(t.mean+(roundTrip-t.mean)/8, t.peak)
}

// resume follows a time with nothing in flight. After a long one, slow round trips are forgotten.
func (t *retryTimer) resume(now time.Duration) {
	// A shortest round trip beyond any delay was a stall. A lesser one may be a long path.
	if now-t.measuredAt > shortestMemory*t.least && t.shortest > slowestDelay*t.least {
		t.shortest = 0
	}
	if now-t.measuredAt > peakMemory*t.least {
		t.mean, t.deviation, t.peak, t.rounds = t.shortest, 0, 0, 0
	}
}

// advanced follows an acknowledgement within an upload, which measures nothing. A slow round trip that
// has stood for so long would slow the upload, and so put off the measurement that corrects it.
func (t *retryTimer) advanced(now time.Duration) {
	if t.rounds = 0; now-t.measuredAt > shortestMemory*t.least {
		t.resume(now)
	}
}

func (t *retryTimer) delay() time.Duration {
	// Values of one burst agree so well that the deviation alone would leave no margin.
	estimate := max(t.mean+max(4*t.deviation, t.mean), min(t.peak*3/2, peakDelay*max(t.least, t.mean)), t.least)
	doublings := min(max(t.rounds-steadyRounds, 0), maxDoublings)
	return max(min(estimate<<doublings, longestDelay*t.least), min(estimate, slowestDelay*t.least))
}

// queueing reports whether a round trip was spent mostly in queues, which more packets would only lengthen.
func (t *retryTimer) queueing(roundTrip time.Duration) bool {
	return roundTrip > min(2*t.shortest+t.least, longestQueue*t.least)
}
