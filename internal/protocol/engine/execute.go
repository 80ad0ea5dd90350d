package engine

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// execute gives one decided value its effect. Everything here but the sending of replies depends on
// the logs alone. A malformed value is a no-op on every replica.
func (s *shard) execute(value []byte, out *packet.Outbox) {
	if len(value) == 0 {
		return
	}
	var envelope wire.Envelope
	body, ok := envelope.Get(value, s.isExtra)
	switch kind := envelope.Kind; {
	case !ok:
	case kind == wire.KindCommands || kind == wire.KindFragment:
		ok = s.executeInSession(&envelope, body, out)
	case kind == wire.KindRegister:
		s.answer(&envelope, wire.ReplyHead{Status: wire.StatusRegistered, Session: s.register(&envelope).id}, out)
	case kind == wire.KindClose:
		if session := s.sessions.find(envelope.Session, envelope.Client); session != nil {
			s.endSession(session)
		}
	case kind == wire.KindMarker && !s.isExtra:
		if ok = envelope == wire.Marker(s.config.ID, envelope.Session); ok {
			s.gate = max(s.gate, envelope.Session)
		}
	default:
		ok = kind == wire.KindCut && s.isExtra
	}
	if !ok {
		s.events.Inc(malformedValue)
	}
}

func (s *shard) executeInSession(envelope *wire.Envelope, body []byte, out *packet.Outbox) (wellFormed bool) {
	if envelope.Seq < envelope.Floor || envelope.Seq-envelope.Floor >= wire.SessionWindow {
		return false
	}
	session := s.sessions.find(envelope.Session, envelope.Client)
	if session == nil {
		s.events.Inc(unknownSession)
		s.answer(envelope, wire.ReplyHead{Status: wire.StatusUnknownSession, Session: envelope.Session}, out)
		return true
	}
	s.sessions.touch(session, s.learner.next)
	if envelope.Floor > session.floor {
		s.raiseFloor(session, envelope.Floor)
	}
	if envelope.Seq < session.floor {
		return true
	}
	if session.hasRun(envelope.Seq) {
		s.events.Inc(duplicateValue)
		s.repeatResult(session, envelope, out)
		return true
	}
	s.result = s.result[:0]
	if envelope.Kind == wire.KindFragment {
		var head wire.FragmentHead
		part, ok := head.Get(body)
		if !ok {
			return false
		}
		command := s.takeFragment(session, envelope, head, part, out)
		if command == nil {
			return true
		}
		s.run(command)
	} else {
		for len(s.result) <= wire.MaxReply && len(body) > 0 {
			command, rest, ok := wire.NextCommand(body)
			if !ok {
				s.events.Inc(malformedValue)
				break
			}
			s.run(command)
			body = rest
		}
	}
	s.storeResult(session, envelope.Seq, s.result)
	if s.responds(envelope) {
		s.sendResult(envelope, s.result, 0, out)
	}
	return true
}

// run applies one command and adds its outcome to the result.
func (s *shard) run(command []byte) {
	s.commands++
	s.tx.begin()
	reply := s.machine.Apply(&s.tx, command, s.reply[:0])
	if len(reply) > wire.MaxReply && s.tx.outcome == wire.Applied {
		s.tx.outcome = wire.ReplyTooLarge
	}
	if s.tx.outcome != wire.Applied {
		s.tx.Rollback()
		s.events.Inc(commandRejected)
	}
	s.result = wire.AppendOutcome(s.result, s.tx.outcome, reply)
	// The machine may have returned memory that is not the buffer, so grow the buffer apart from it.
	if len(reply) > cap(s.reply) && len(reply) <= wire.MaxReply {
		s.reply = make([]byte, 0, min(2*len(reply), wire.MaxReply))
	}
}
