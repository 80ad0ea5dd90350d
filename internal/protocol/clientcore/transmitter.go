package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// eagerFlight is the number of packets in flight from which a value with room waits for more
// commands. An answer is then always about to come, and a lone command never waits. While the
// cluster's queues are long, one packet is enough: fuller values are what shortens them.
const eagerFlight = 16

// A value that has had stubbornRetries may be too long for the path.
const stubbornRetries = 2

// transmitter gets a session's open values answered: it sends them within the congestion window,
// and again when they are lost. It knows nothing of the commands in them.
type transmitter struct {
	log uint16
	// session is the id that Requests carry: 0 until a registration is answered.
	session uint64

	window     window
	losses     lossDetector
	silence    silence
	timer      retryTimer
	congestion congestion
	uploads    uploads
	downloads  downloads

	// All sessions share these.
	route      *route
	responders respondersByLog
	events     *counters.Set[event]
}

// open gives a value the next Seq.
func (t *transmitter) open(v *value) {
	v.unlink()
	t.window.open(v)
	if v.kind == wire.KindFragment && !t.uploads.begin(v) {
		t.window.setDue(v, false)
	}
}

// close stops all work on a value, and takes its Seq away if it has one.
func (t *transmitter) close(v *value) {
	v.unlink()
	if v.open {
		t.uploads.end(v)
		t.downloads.drop(v)
		t.window.close(v)
	}
}

// maySend reports whether the congestion window has room. It has less once a retry has gone
// unanswered too: the cluster is then down or far behind, and more copies would help in neither case.
func (t *transmitter) maySend(now time.Duration) bool {
	limit := t.congestion.window
	switch {
	case t.uploads.count > 0:
		limit = max(limit, uploadWindow)
	case t.silence.rounds > 1:
		limit = smallestWindow
	}
	if t.window.flight >= limit {
		t.congestion.filled(now)
	}
	return t.window.flight < limit
}

// eager reports whether a value should leave although it has room for more commands.
func (t *transmitter) eager() bool {
	return t.window.flight == 0 || t.window.flight < eagerFlight && !t.timer.queueing(t.timer.mean)
}

// send queues the next Request of a due value.
func (t *transmitter) send(now time.Duration, v *value, out *packet.Outbox) {
	responders := &t.responders[t.log]
	if v.responders == 0 {
		v.responders = responders.choose()
	}
	envelope := wire.Envelope{
		Kind: v.kind, Session: t.session, Seq: v.seq, Floor: t.window.floor, Partitions: v.partitions, Retry: v.retries > 0,
		Responders: uint8(v.responders | responders.onTrial(now, v.seq, t.timer.delay())),
	}
	if u := v.upload; u != nil {
		if v.download != nil {
			u.skipToLastByte()
		}
		start, end := u.nextFragment()
		var head [wire.FragmentHeadSize]byte
		place := wire.FragmentHead{Offset: uint32(start), Total: uint32(u.total)}
		t.route.request(out, t.log, &envelope, v.responders, place.Append(head[:0]), v.body[start:end])
		v.mayRun = v.mayRun || u.allSent()
		t.trackUpload(v)
	} else {
		t.route.request(out, t.log, &envelope, v.responders, nil, v.body)
		v.mayRun = true
		t.window.setFlight(v, 1)
		t.window.setDue(v, false)
	}
	t.losses.sent(now, v)
}

// trackUpload brings the window's counts in line with a value's offsets.
func (t *transmitter) trackUpload(v *value) {
	t.window.setFlight(v, v.upload.flight())
	t.window.setDue(v, v.upload.sent < v.upload.allowed)
}

// endBurst sends what follows a burst of Requests, and returns the time of the next timeout.
func (t *transmitter) endBurst(now time.Duration, requests int, out *packet.Outbox) (next time.Duration) {
	for v := t.downloads.nextPull(); v != nil; v = t.downloads.nextPull() {
		t.route.pull(out, t.log, v.download.source, wire.ReplyHead{Session: t.session, Seq: v.seq, Offset: uint32(v.download.have)})
		t.losses.startTimer(now, v)
	}
	if requests > 0 {
		t.events.Add(requestsSent, requests)
		t.responders[t.log].rotate()
		t.route.probe(now, t.log, &t.responders[t.log], out)
	}
	next, oldest := Never, t.losses.oldest()
	switch {
	case t.silence.wantsView && !t.window.empty():
		next = t.silence.askLeader(now, t.timer.delay(), t.log, t.route, out)
	case oldest != nil:
		next = t.silence.askEarly(now, oldest.activeAt, t.log, t.route, out)
	}
	if oldest != nil {
		next = min(next, t.losses.waitingSince(oldest)+t.timer.delay())
	}
	return min(next, t.uploads.nextResumeAt())
}

// expire makes the values that count as lost due again. Of those that may be queued it sends one, as
// a probe: a copy of each would only lengthen the queue. If the probe overtakes the rest, they are lost.
// When no command waits, an overdue registration or ping is returned in place of being retried.
func (t *transmitter) expire(now time.Duration, commandsWait bool, out *packet.Outbox) (needless *value) {
	for v := t.uploads.nextResumed(now); v != nil; v = t.uploads.nextResumed(now) {
		t.trackUpload(v)
	}
	if v := t.losses.takeDueProbe(); v != nil {
		t.probe(now, v, out)
	}
	for v := t.losses.oldest(); v != nil && t.losses.lostInTakeover(v); v = t.losses.oldest() {
		t.retry(v)
	}
	overdue := now - t.timer.delay()
	for v := t.losses.oldest(); v != nil && t.losses.waitingSince(v) <= overdue; v = t.losses.oldest() {
		t.events.Inc(valuesTimedOut)
		if t.downloads.pullAgain(v) {
			continue
		}
		probe := t.losses.mayBeQueued(v)
		switch {
		case probe:
			v.suspects = v.responders
		case !v.refused:
			t.congestion.lost(now, v.sent.at)
			t.responders.doubt(v.responders)
		}
		if v.isControl() && !commandsWait {
			return v
		}
		if delay := t.timer.delay(); t.silence.count(now, delay) {
			t.timer.rounds++
			t.route.doubt(now, delay, t.silence.rounds, v.retries >= stubbornRetries, out)
		}
		if probe {
			t.probe(now, v, out)
		} else {
			t.retry(v)
		}
	}
	return nil
}

// retry gives up on a value's packets, and has it sent again for every replica to answer.
func (t *transmitter) retry(v *value) {
	v.unlink()
	v.retries, v.responders = v.retries+1, t.responders[t.log].all()
	if v.upload != nil {
		v.upload.restart()
	}
	if v.download != nil {
		v.download.restart(v.responders)
		v.responders &^= v.download.deaf
	}
	t.window.setFlight(v, 0)
	t.window.setDue(v, true)
}

// probe sends a copy of one value, whatever the window.
func (t *transmitter) probe(now time.Duration, v *value, out *packet.Outbox) {
	t.retry(v)
	t.send(now, v, out)
	t.losses.sentProbe(v)
}

// takeNews sends again at once. What may already have been ordered is only probed.
func (t *transmitter) takeNews(told news) {
	if told == nothingNew || told == wayOpen && t.silence.rounds == 0 {
		return
	}
	for v, next := t.losses.oldest(), (*value)(nil); v != nil; v = next {
		if next = v.next; !t.losses.mayBeQueued(v) {
			t.retry(v)
		}
	}
	t.silence.rounds, t.timer.rounds = 0, 0
	t.losses.doubtFlight()
}
