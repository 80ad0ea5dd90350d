package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/packet"
)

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
	t.rounds, t.measuredAt = 0, now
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

func (l *lane) startTimer(now time.Duration, v *value) {
	v.activeAt = now
	l.timers.pushBack(v)
}

// mayBeQueued reports whether a value's silence could be a long queue: nothing sent after it has been
// answered. Long commands and results have timers of their own kind, which their progress restarts.
func (l *lane) mayBeQueued(v *value) bool {
	return v.sent.number > l.answered && !v.refused && v.upload == nil && v.download == nil
}

// waitingSince starts a value's retry delay. While answers come in order, the next is only queued.
func (l *lane) waitingSince(v *value) time.Duration {
	from := max(v.activeAt, l.timersFrom)
	if l.mayBeQueued(v) {
		from = max(from, l.probed.at)
	}
	return from
}

// expire makes the values that count as lost due again. Of those that may be queued it sends one, as
// a probe: a copy of each would only lengthen the queue. If the probe overtakes the rest, they are lost.
func (l *lane) expire(now time.Duration, out *packet.Outbox) {
	if oldest := l.timers.head; l.probeDue && oldest != nil && l.mayBeQueued(oldest) {
		l.probe(now, oldest, out)
	}
	l.probeDue = false
	for v := l.timers.head; v != nil && l.lostInTakeover(v); v = l.timers.head {
		l.retry(v)
	}
	overdue := now - l.timer.delay()
	for v := l.timers.head; v != nil && l.waitingSince(v) <= overdue; v = l.timers.head {
		l.p.events.Inc(valuesTimedOut)
		if l.pullAgain(v) {
			continue
		}
		probe := l.mayBeQueued(v)
		switch {
		case probe:
			v.suspects = v.responders
		case !v.refused:
			l.congestion.lost(now, v.sent.at)
			l.p.doubt(v.responders)
		}
		if v.isControl() && l.queue.head == nil {
			l.discard(v)
			continue
		}
		if now >= l.roundEnd {
			l.countSilence(now)
		}
		if probe {
			l.probe(now, v, out)
		} else {
			l.retry(v)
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
	v.retries, v.responders = v.retries+1, members.All(len(l.p.members.Replicas))
	if v.upload != nil {
		v.upload.restart()
	}
	if v.download != nil {
		v.download.restart()
	}
	l.setFlight(v, 0)
	l.setDue(v, true)
}

// lostInTakeover reports whether a value went to a leader whose successor has already been answered for.
func (l *lane) lostInTakeover(v *value) bool {
	return v.sent.number <= l.deposed && l.answered > l.deposed && v.upload == nil && v.download == nil
}

// restart follows a change of leader. What the old one may have ordered is only probed, at once.
func (l *lane) restart() {
	for v, next := l.timers.head, (*value)(nil); v != nil; v = next {
		if next = v.next; !l.mayBeQueued(v) {
			l.retry(v)
		}
	}
	l.silent, l.timer.rounds, l.probeDue, l.deposed = 0, 0, true, l.transmitted
}

// probe sends a copy of one value, whatever the window.
func (l *lane) probe(now time.Duration, v *value, out *packet.Outbox) {
	l.retry(v)
	l.send(now, v, out)
	l.probed, l.probedSeq = v.sent, v.seq
}

// hear notes an answer from a replica.
func (l *lane) hear(now time.Duration) { l.heardAt, l.silent, l.wantsView = now, 0, false }
