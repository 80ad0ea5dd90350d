package clientcore

import "time"

// lossDetector tells a lost Request from one that is only queued, by the order of the answers.
type lossDetector struct {
	// waiting holds the values that await an answer, oldest first.
	waiting list
	// transmitted numbers the Requests, and answered is the highest of them that has had its answer.
	transmitted, answered uint64
	// advancedAt is the time of the last answer to the oldest value.
	advancedAt time.Duration
	// probed is the last probe, a copy of the value probedSeq, and probeDue asks for the next at once.
	probed    transmission
	probedSeq uint32
	probeDue  bool
	// The Requests up to deposed went to a leader that has since been replaced or armed anew.
	deposed uint64
}

func (d *lossDetector) oldest() *value { return d.waiting.head }

func (d *lossDetector) startTimer(now time.Duration, v *value) {
	v.activeAt = now
	d.waiting.pushBack(v)
}

// sent numbers a value's latest Request and starts its timer.
func (d *lossDetector) sent(now time.Duration, v *value) {
	d.transmitted++
	v.sent, v.refused = transmission{now, d.transmitted}, false
	if v.retries == 0 {
		v.original = v.sent
	}
	d.startTimer(now, v)
}

// heard notes any answer about a value.
func (d *lossDetector) heard(now time.Duration, v *value) {
	if v == d.oldest() {
		d.advancedAt = now
	}
}

// ran notes that a value has run, and returns the Request that was answered.
func (d *lossDetector) ran(v *value, retried bool) transmission {
	cause := v.original
	if retried {
		cause = v.sent
	}
	d.answered = max(d.answered, cause.number)
	return cause
}

// ranAgain notes the answer to a retry of a value that is done. If the old leader had ordered the
// probed value, the probe still shows how far the new one has come.
func (d *lossDetector) ranAgain(seq uint32) {
	if d.answered <= d.deposed && seq == d.probedSeq {
		d.answered = max(d.answered, d.probed.number)
	}
}

// mayBeQueued reports whether a value's silence could be a long queue: nothing sent after it has been
// answered. Long commands and results have timers of their own kind, which their progress restarts.
func (d *lossDetector) mayBeQueued(v *value) bool {
	return v.sent.number > d.answered && !v.refused && !v.isLong()
}

// waitingSince starts a value's retry delay. While answers come in order, the next is only queued.
func (d *lossDetector) waitingSince(v *value) time.Duration {
	from := max(v.activeAt, d.advancedAt)
	if d.mayBeQueued(v) {
		from = max(from, d.probed.at)
	}
	return from
}

// doubtFlight asks for a probe, whose answer will show what a change of leader or address lost.
func (d *lossDetector) doubtFlight() { d.probeDue, d.deposed = true, d.transmitted }

// takeDueProbe returns, once, the value to probe a new leader with, or nil.
func (d *lossDetector) takeDueProbe() *value {
	due, oldest := d.probeDue, d.oldest()
	if d.probeDue = false; due && oldest != nil && d.mayBeQueued(oldest) {
		return oldest
	}
	return nil
}

// sentProbe notes that a value's latest Request was a probe.
func (d *lossDetector) sentProbe(v *value) { d.probed, d.probedSeq = v.sent, v.seq }

// lostInTakeover reports whether a value went to a leader whose successor has already been answered for.
func (d *lossDetector) lostInTakeover(v *value) bool {
	return v.sent.number <= d.deposed && d.answered > d.deposed && !v.isLong()
}
