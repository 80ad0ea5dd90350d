package sessions

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Parking keeps the values whose commands wait for the time. The table treats such a value as one that
// has not been decided yet. Envelopes are passed by value, which keeps them off the heap.
type Parking interface {
	// IsParked reports whether a copy of the value is parked.
	IsParked(envelope wire.Envelope) bool
	// Park follows the last command of each value. If it returns true it has undone the commands, and the
	// value has not run. The body of a fragment is its whole command.
	Park(position uint64, envelope wire.Envelope, body []byte) bool
}

// Resume is Apply for a value that was parked. Its proposer may have given it up meanwhile.
func (t *Table) Resume(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) {
	session := t.index.find(envelope.Session, envelope.Client)
	if session == nil || envelope.Seq < session.floor {
		return // A proposer that still waits sends it again, and is told.
	}
	// It does not count as a use: one position resumes many values, and Load could not tell their order.
	t.index.changed(session)
	t.runValue(position, session, envelope, body, out)
}

// runValue runs the commands of a value, or the whole command of a fragment, and answers.
func (t *Table) runValue(position uint64, owner *session, envelope *wire.Envelope, body []byte, out *packet.Outbox) {
	t.result = t.result[:0]
	if envelope.Kind == wire.KindCommands {
		t.runCommands(body)
	} else {
		t.result = t.run(body, t.result)
	}
	if t.parking != nil && t.parking.Park(position, *envelope, body) {
		return
	}
	owner.storeResult(&t.writer, envelope.Seq, t.result)
	if t.replier.responds(envelope) {
		t.replier.sendResult(envelope, t.result, 0, out)
	}
}
