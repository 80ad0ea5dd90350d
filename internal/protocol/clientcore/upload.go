package clientcore

import (
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// maxUploads and wire.MaxCommand bytes are a quarter of the room that the replicas have for the
// partly received commands of one log.
const maxUploads = 256

// uploads bounds a session's open commands that go in fragments.
type uploads struct {
	count, bytes int
	fragmentSize int
}

func (u *uploads) haveRoom(v *value) bool {
	return u.count < maxUploads && u.bytes+len(v.body) <= wire.MaxCommand
}

func (u *uploads) begin(v *value) {
	invariant.Check(u.haveRoom(v), "a session's uploads stay within their bounds")
	v.upload = &upload{total: len(v.body), fragmentSize: u.fragmentSize}
	u.count++
	u.bytes += len(v.body)
}

func (u *uploads) end(v *value) {
	if v.upload != nil {
		u.count--
		u.bytes -= v.upload.total
	}
}

// upload is the go-back-N state of a command that goes in fragments. Its fields count bytes.
type upload struct {
	total, fragmentSize int
	// stored is what the replicas are known to have, and sent where the next fragment starts.
	stored, sent int
	// One loss makes the replicas refuse every later fragment of that pass. While rewound is set,
	// refusals that ask for stored and name a fragment from lastRefused on repeat what is known.
	rewound     bool
	lastRefused int
}

func (u *upload) restart() { u.sent, u.rewound = u.stored, false }

func (u *upload) allSent() bool { return u.sent == u.total }

// flight counts the fragments that are sent and not acknowledged.
func (u *upload) flight() int { return (u.sent - u.stored + u.fragmentSize - 1) / u.fragmentSize }

// nextFragment returns the bounds of the fragment to send.
func (u *upload) nextFragment() (start, end int) {
	invariant.Check(u.stored <= u.sent && u.sent < u.total, "a due upload has bytes left to send")
	start, u.sent = u.sent, min(u.sent+u.fragmentSize, u.total)
	return start, u.sent
}

// skipToLastByte is for a command that has run, of which any one fragment brings the result again.
func (u *upload) skipToLastByte() { u.stored, u.sent = u.total-1, u.total-1 }

// advance takes an acknowledgement, and reports whether it is news.
func (u *upload) advance(stored int) bool {
	if stored <= u.stored {
		return false
	}
	u.stored, u.sent, u.rewound = stored, max(u.sent, stored), false
	return true
}

// rewind takes the refusal of the fragment that starts at refused, and reports whether it is news.
func (u *upload) rewind(stored, refused int) bool {
	known := u.rewound && stored == u.stored && refused >= u.lastRefused
	if u.lastRefused = refused; known {
		return false
	}
	u.stored, u.sent, u.rewound = stored, stored, true
	return true
}
