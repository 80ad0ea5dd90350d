package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// match returns the open value that a reply is about, or nil, and learns who is answering.
func (t *transmitter) match(now time.Duration, replica int, head *wire.ReplyHead, whole, retried bool) *value {
	var v *value
	registering := t.session == 0
	if head.Session != 0 && registering == (head.Status == wire.StatusRegistered) && (registering || head.Session == t.session) {
		v = t.window.find(head.Seq)
	}
	if v != nil && retried && v.suspects != 0 {
		t.responders.doubt(v.suspects)
		v.suspects = 0
	}
	t.responders[t.log].heard(now, replica, head.Seq, v != nil && (v.responders.Has(replica) || whole))
	if v == nil {
		if retried && head.Session == t.session {
			t.losses.ranAgain(head.Seq)
		}
		t.events.Inc(lateReplies)
		return nil
	}
	t.silence.end(now)
	t.losses.heard(now, v)
	return v
}

// measure learns from the first answer that a value has run.
func (t *transmitter) measure(now time.Duration, v *value, retried bool) {
	cause := t.losses.ran(v, retried)
	roundTrip := now - cause.at
	// Of several retries, any may have been answered.
	if !retried || v.retries == 1 {
		t.timer.measure(now, roundTrip)
	}
	t.congestion.answered(v.flight, cause.at, t.timer.queueing(roundTrip))
}

// takeRefusal leaves the value in flight until its timer ends, which is the pause that the leader needs.
func (t *transmitter) takeRefusal(now time.Duration, v *value, busy bool) {
	v.refused = true
	if busy {
		t.events.Inc(refusedBusy)
		t.congestion.lost(now, v.sent.at)
		t.silence.rounds = 0
	} else {
		t.events.Inc(refusedDisarmed)
		t.silence.wantsView = true
	}
}

func (t *transmitter) takeFragmentAnswer(now time.Duration, v *value, h *wire.Header, head *wire.ReplyHead) wire.Fault {
	replica, stored, refused := int(h.Sender), int(head.Offset), int(head.Total)
	if v.upload == nil || stored >= v.upload.total {
		return wire.BadBody
	}
	if !v.responders.Has(replica) || v.download != nil {
		return wire.OK
	}
	// Replicas say the same at different times, so only one is followed.
	v.responders = members.Set(0).With(replica)
	switch {
	case head.Status == wire.StatusHeld || stored > refused:
		t.advanceUpload(now, v, stored)
	case v.upload.paused():
	case h.UploadPause() > 0:
		t.events.Inc(uploadsPaused)
		t.uploads.pause(now, time.Duration(min(h.UploadPause(), longestDelay))*t.route.retryDelay, v)
		t.trackUpload(v)
		t.timer.rounds = 0
	default:
		t.rewindUpload(now, v, stored, refused)
	}
	return wire.OK
}

func (t *transmitter) advanceUpload(now time.Duration, v *value, stored int) {
	before, first := v.flight, v.upload.stored == 0
	if !v.upload.advance(stored) {
		return
	}
	if first {
		t.uploads.admitted()
	}
	t.trackUpload(v)
	t.timer.advanced(now)
	t.congestion.answered(before-v.flight, v.sent.at, false)
	t.losses.startTimer(now, v)
}

func (t *transmitter) rewindUpload(now time.Duration, v *value, stored, refused int) {
	if !v.upload.rewind(stored, refused) {
		return
	}
	t.events.Inc(fragmentsRewound)
	t.congestion.lost(now, v.sent.at)
	t.trackUpload(v)
	t.losses.startTimer(now, v)
	if stored == refused {
		// The replicas have no room yet: wait for the timer.
		v.refused, t.timer.rounds = true, 0
		t.window.setDue(v, false)
	}
}

// takePart takes one part of a long result, and returns the result once it is whole.
func (t *transmitter) takePart(now time.Duration, v *value, replica int, head *wire.ReplyHead, part []byte) ([]byte, wire.Fault) {
	if len(part) == 0 || v.isControl() || v.download != nil && v.download.total != int(head.Total) {
		return nil, wire.BadBody
	}
	if v.download == nil {
		v.download = &download{total: int(head.Total)}
	}
	d := v.download
	d.partSize = max(d.partSize, len(part))
	if !d.pulling && d.deaf.Has(replica) {
		return nil, wire.OK
	}
	if !d.pulling {
		d.source, d.pulling = replica, true
		v.responders = members.Set(0).With(replica)
		t.window.setDue(v, false)
		t.window.setFlight(v, 0)
		if t.downloads.admit(v) {
			t.losses.startTimer(now, v)
		}
	}
	if d.result == nil {
		return nil, wire.OK
	}
	if d.add(int(head.Offset), part) {
		d.retries, t.timer.rounds = 0, 0
		if v.list == &t.losses.waiting {
			t.losses.startTimer(now, v)
		}
	}
	if d.have == d.total {
		return d.result, wire.OK
	}
	if d.endsBurst(replica, int(head.Offset), len(part)) {
		t.downloads.pull(v)
	}
	return nil, wire.OK
}

// downloadAgain throws away a gathered result that makes no sense.
func (t *transmitter) downloadAgain(v *value) {
	t.downloads.drop(v)
	t.retry(v)
}
