package proposal

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/members"
)

const (
	// steadyRounds timeouts in a row keep the same delay, which outlasts a takeover. Later ones
	// double it, up to longestDelay times the least delay.
	steadyRounds = 8
	longestDelay = 64
	maxDoublings = 6
	// The longest round trip counts for peakMemory times the least delay. It raises the delay to at
	// most peakDelay times the least, or times the mean, so that one hiccup cannot slow a failover.
	peakMemory = 100
	peakDelay  = 4
)

// retryTimer estimates the round trip much as TCP does, from values that were sent once.
type retryTimer struct {
	least                     time.Duration
	mean, deviation, shortest time.Duration
	// The averages forget a slow spell within one burst of answers, so its peak is kept as well.
	peak, peakAt time.Duration
	// rounds counts the timeouts since the last measurement.
	rounds int
}

func (t *retryTimer) measure(now, roundTrip time.Duration) {
	t.rounds = 0
	if roundTrip >= t.peak || now-t.peakAt > peakMemory*t.least {
		t.peak, t.peakAt = roundTrip, now
	}
	if t.shortest == 0 {
		t.mean, t.shortest = roundTrip, max(roundTrip, 1)
		return
	}
	t.shortest = min(t.shortest, max(roundTrip, 1))
	t.deviation += ((roundTrip - t.mean).Abs() - t.deviation) / 4
	t.mean += (roundTrip - t.mean) / 8
}

func (t *retryTimer) delay() time.Duration {
	// Values of one burst agree so well that the deviation alone would leave no margin.
	estimate := max(t.mean+max(4*t.deviation, t.mean), min(t.peak*3/2, peakDelay*max(t.least, t.mean)), t.least)
	doublings := min(max(t.rounds-steadyRounds, 0), maxDoublings)
	return min(estimate<<doublings, longestDelay*t.least)
}

// queueing reports whether a round trip was spent mostly in queues, which more packets would only lengthen.
func (t *retryTimer) queueing(roundTrip time.Duration) bool { return roundTrip > 2*t.shortest+t.least }

func (l *lane) startTimer(now time.Duration, v *value) {
	v.activeAt = now
	l.timers.pushBack(v)
}

// deadline is when a value counts as lost. While answers come in order, the next is only queued.
func (l *lane) deadline(v *value) time.Duration {
	return max(v.activeAt, l.timersFrom) + l.timer.delay()
}

// expire makes the values whose answers are overdue due again.
func (l *lane) expire(now time.Duration) {
	for v := l.timers.head; v != nil && now >= l.deadline(v); v = l.timers.head {
		l.p.events.Inc(valuesTimedOut)
		if l.pullAgain(v) {
			continue
		}
		if !v.refused {
			l.congestion.lost(now, v.sentAt)
			l.p.doubt(v.responders)
		}
		if v.isControl() && l.queue.head == nil {
			l.discard(v)
			continue
		}
		l.retry(v)
		if now >= l.roundEnd {
			l.countSilence(now)
		}
	}
}

func (l *lane) countSilence(now time.Duration) {
	l.roundEnd = now + l.timer.delay()
	l.timer.rounds++
	l.silent++
	l.wantsView = true
	if l.silent >= roundsBeforeDirect && l.p.routed() {
		l.p.route.direct = true
		l.p.events.Inc(routeAbandoned)
	}
}

// retry gives up on a value's packets, and has it sent again for every replica to answer.
func (l *lane) retry(v *value) {
	v.unlink()
	v.retried, v.responders = true, members.All(len(l.p.members.Replicas))
	v.upload.restart()
	v.download.restart()
	l.setFlight(v, 0)
	l.setDue(v, true)
}

// restart sends everything again at once, because the leader has changed.
func (l *lane) restart() {
	for v := l.timers.head; v != nil; v = l.timers.head {
		l.retry(v)
	}
	l.silent, l.timer.rounds = 0, 0
}

// hear notes an answer from a replica.
func (l *lane) hear(now time.Duration) { l.heardAt, l.silent, l.wantsView = now, 0, false }
