package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// maxUploads and wire.MaxCommand bytes are a quarter of the room that the replicas have for the
// partly received commands of one log.
const maxUploads = 256

// upload is the go-back-N state of a command that goes in fragments. Its fields count bytes.
type upload struct {
	// held is what the replicas are known to have, and sent where the next fragment starts.
	held, sent int
	// One loss makes the replicas refuse every later fragment of that pass. While rewound is set,
	// refusals that ask for held and name a fragment from lastRefused on are such echoes.
	rewound     bool
	lastRefused int
}

func (u *upload) restart() { u.sent, u.rewound = u.held, false }

func (l *lane) mayUpload(v *value) bool {
	return l.uploads < maxUploads && l.uploadBytes+len(v.body) <= wire.MaxCommand
}

func (l *lane) fragmentSize() int { return l.room - wire.FragmentHeadSize }

func (l *lane) sendFragment(v *value, envelope *wire.Envelope, out *packet.Outbox) {
	u := v.upload
	if v.download != nil {
		// It has run, and any one fragment brings the result again.
		u.held = len(v.body) - 1
		u.sent = u.held
	}
	end := min(u.sent+l.fragmentSize(), len(v.body))
	var head [wire.FragmentHeadSize]byte
	place := wire.FragmentHead{Offset: uint32(u.sent), Total: uint32(len(v.body))}
	l.request(out, l.p.routed(), envelope, place.Append(head[:0]), v.body[u.sent:end])
	u.sent = end
	v.mayRun = v.mayRun || end == len(v.body)
	l.trackUpload(v)
}

// trackUpload brings the lane's counts in line with a value's offsets.
func (l *lane) trackUpload(v *value) {
	size := l.fragmentSize()
	l.setFlight(v, (v.upload.sent-v.upload.held+size-1)/size)
	l.setDue(v, v.upload.sent < len(v.body))
}

func (l *lane) takeFragmentAnswer(now time.Duration, v *value, replica int, head *wire.ReplyHead) wire.Fault {
	held, refused := int(head.Offset), int(head.Total)
	if v.kind != wire.KindFragment || held >= len(v.body) {
		return wire.BadBody
	}
	if !v.responders.Has(replica) || v.download != nil {
		return wire.OK
	}
	// Replicas say the same at different times, so only one is followed.
	v.responders = members.Set(0).With(replica)
	if head.Status == wire.StatusHeld || held > refused {
		l.advanceUpload(now, v, held)
	} else {
		l.rewindUpload(now, v, held, refused)
	}
	return wire.OK
}

func (l *lane) advanceUpload(now time.Duration, v *value, held int) {
	u, before := v.upload, v.flight
	if held <= u.held {
		return
	}
	u.held, u.sent, u.rewound = held, max(u.sent, held), false
	l.trackUpload(v)
	l.timer.rounds = 0
	l.congestion.answered(before-v.flight, v.sent.at, false)
	l.startTimer(now, v)
}

func (l *lane) rewindUpload(now time.Duration, v *value, held, refused int) {
	u := v.upload
	echo := u.rewound && held == u.held && refused >= u.lastRefused
	u.lastRefused = refused
	if echo {
		return
	}
	l.p.events.Inc(fragmentsRewound)
	l.congestion.lost(now, v.sent.at)
	u.held, u.sent, u.rewound = held, held, true
	l.trackUpload(v)
	l.startTimer(now, v)
	if held == refused {
		// The replicas have no room yet: wait for the timer.
		v.refused, l.timer.rounds = true, 0
		l.setDue(v, false)
	}
}
