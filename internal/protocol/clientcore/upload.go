package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const (
	// maxUploads and wire.MaxCommand bytes are a quarter of the room that the replicas have for the
	// partly received commands of one log.
	maxUploads = 256
	// waryUploads is how many uploads ask for room first, after a sign that the cluster is crowded.
	waryUploads = 16
	// Each upload that gets room lets resumedPerAdmission paused ones ask, so that all soon go on once
	// the line is gone.
	resumedPerAdmission = 2
)

// uploads bounds a session's open commands that go in fragments, and paces those that wait for room.
type uploads struct {
	count, bytes int
	fragmentSize int
	// wary counts down the uploads that are still to ask first.
	wary int
	// paused has those that were told to wait, oldest first. One asks again at resumeAt and each interval
	// after, and as many as released ask at once.
	paused             list
	resumeAt, interval time.Duration
	released           int
}

func (u *uploads) haveRoom(v *value) bool {
	return u.count < maxUploads && u.bytes+len(v.body) <= wire.MaxCommand
}

// begin sets up a value's upload, and reports whether it may send now.
func (u *uploads) begin(v *value) bool {
	invariant.Check(u.haveRoom(v), "a session's uploads stay within their bounds")
	one := &upload{total: len(v.body), allowed: len(v.body), fragmentSize: u.fragmentSize}
	v.upload, u.count, u.bytes = one, u.count+1, u.bytes+one.total
	switch long := one.total > wire.SmallUpload; {
	case long && u.paused.head != nil:
		// It would take the turn that an older one has waited for.
		one.allowed = 0
		u.paused.pushBack(v)
	case u.wary > 0:
		one.allowed, u.wary = 1, u.wary-1
	case long:
		// The rest would be wasted if there is no room.
		one.allowed = min(one.total, wire.FragmentsPerAck*u.fragmentSize)
	}
	return one.allowed > 0
}

func (u *uploads) end(v *value) {
	if v.upload != nil {
		u.count--
		u.bytes -= v.upload.total
	}
}

// expectCrowd has the next uploads send nothing but a question until they have room. They then cannot
// have run if their session is evicted, so they fail no caller.
func (u *uploads) expectCrowd() { u.wary = waryUploads }

// pause makes an upload wait for the time that the replicas have named.
func (u *uploads) pause(now, interval time.Duration, v *value) {
	one := v.upload
	one.stored, one.sent, one.allowed, one.rewound = 0, 0, 0, false
	if head := u.paused.head; head != nil && wire.After(head.seq, v.seq) {
		u.paused.pushFront(v)
	} else {
		u.paused.pushBack(v)
	}
	u.resumeAt, u.interval, u.released = now+interval, interval, 0
	u.expectCrowd()
}

func (u *uploads) admitted() { u.released = min(u.released+resumedPerAdmission, maxUploads) }

// nextResumed returns a paused upload that is to ask for room now, with a fragment of one byte, or nil.
func (u *uploads) nextResumed(now time.Duration) *value {
	v := u.paused.head
	if v == nil || u.released == 0 && now < u.resumeAt {
		return nil
	}
	u.released, u.resumeAt = max(u.released-1, 0), now+u.interval
	v.unlink()
	v.upload.allowed = 1
	return v
}

func (u *uploads) nextResumeAt() time.Duration {
	if u.paused.head == nil {
		return Never
	}
	return u.resumeAt
}

// upload is the go-back-N state of a command that goes in fragments. Its fields count bytes.
type upload struct {
	total, fragmentSize int
	// stored is what the replicas are known to have, and sent where the next fragment starts.
	stored, sent int
	// allowed is how far it may send: total once the replicas have shown that it has room, 0 while paused.
	allowed int
	// One loss makes the replicas refuse every later fragment of that pass. While rewound is set,
	// refusals that ask for stored and name a fragment from lastRefused on repeat what is known.
	rewound     bool
	lastRefused int
}

func (u *upload) restart() { u.sent, u.rewound = u.stored, false }

func (u *upload) allSent() bool { return u.sent == u.total }

func (u *upload) paused() bool { return u.allowed == 0 }

// flight counts the fragments that are sent and not acknowledged.
func (u *upload) flight() int { return (u.sent - u.stored + u.fragmentSize - 1) / u.fragmentSize }

// nextFragment returns the bounds of the fragment to send.
func (u *upload) nextFragment() (start, end int) {
	invariant.Check(u.stored <= u.sent && u.sent < u.allowed, "a due upload has bytes left to send")
	start, u.sent = u.sent, min(u.sent+u.fragmentSize, u.allowed)
	return start, u.sent
}

// skipToLastByte is for a command that has run, of which any one fragment brings the result again.
func (u *upload) skipToLastByte() { u.stored, u.sent, u.allowed = u.total-1, u.total-1, u.total }

// advance takes an acknowledgement, and reports whether it is news.
func (u *upload) advance(stored int) bool {
	if stored <= u.stored {
		return false
	}
	u.stored, u.sent, u.allowed, u.rewound = stored, max(u.sent, stored), u.total, false
	return true
}

// rewind takes the refusal of the fragment that starts at refused, and reports whether it is news.
func (u *upload) rewind(stored, refused int) bool {
	known := u.rewound && stored == u.stored && refused >= u.lastRefused
	if u.lastRefused = refused; known {
		return false
	}
	u.stored, u.sent, u.rewound = stored, stored, true
	if stored > 0 {
		u.allowed = u.total
	}
	return true
}
