package sessions

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// takeFragment returns the whole command when this is its last fragment.
func (t *Table) takeFragment(position uint64, owner *session, envelope *wire.Envelope, body []byte, out *packet.Outbox) []byte {
	var head wire.FragmentHead
	part, ok := head.Get(body)
	if !ok {
		t.events.Inc(malformedValue)
		return nil
	}
	if _, begun := t.uploads.search(owner.id, envelope.Seq); !begun && head.Offset == 0 {
		if t.level() >= wire.Level2 {
			if pause := t.admission.ask(position, envelope, head.Total, true); pause > 0 {
				t.replier.answerWait(envelope, 0, pause, out)
				return nil
			}
			t.uploads.begin(owner.id, envelope.Seq, head.Total)
		} else if t.uploads.makeRoom(int(head.Total)) {
			t.uploads.begin(owner.id, envelope.Seq, head.Total)
		}
	}
	command, answer := t.uploads.take(position, t.admission.line.tick, owner, envelope.Seq, head, part)
	if answer.Status != 0 {
		t.replier.answer(envelope, answer, out)
	}
	return command
}

// keepsInLine takes a value of an unknown session, and reports whether it is a fragment that was told to
// wait. Its client hears of the eviction only at its turn: with more uploaders than sessions, all would
// otherwise register at once, and evict each other before any sent a fragment.
func (t *Table) keepsInLine(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) bool {
	if envelope.Kind != wire.KindFragment || t.level() < wire.Level2 {
		return false
	}
	var head wire.FragmentHead
	var pause uint32
	switch _, ok := head.Get(body); {
	case !ok:
	case head.Offset == 0:
		pause = t.admission.ask(position, envelope, head.Total, false)
	case t.admission.waits(envelope):
		pause = 1
	}
	if pause > 0 {
		t.replier.answerWait(envelope, head.Offset, pause, out)
	}
	return pause > 0
}
