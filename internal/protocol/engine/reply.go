package engine

import (
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// responds reports whether this replica is to answer a value. A joining one acknowledges nothing,
// because re-forming would not use its copy.
func (s *shard) responds(envelope *wire.Envelope) bool {
	if !members.Set(envelope.Responders).Has(int(s.id)) || s.published.Load().Joining {
		return false
	}
	if !s.members.Serves(envelope.ReplyTo) {
		s.events.Inc(dropForeignClient)
		return false
	}
	return true
}

// answer sends a reply that carries no result.
func (s *shard) answer(envelope *wire.Envelope, head wire.ReplyHead, out *packet.Outbox) {
	if s.responds(envelope) {
		head.Seq = envelope.Seq
		s.sendReply(envelope, &head, nil, out)
	}
}

func (s *shard) sendReply(to *wire.Envelope, head *wire.ReplyHead, part []byte, out *packet.Outbox) {
	h := s.header(wire.Reply, s.index)
	h.Token = to.Client
	if to.Retry {
		h.Flags = wire.FlagRetried
	}
	encoded := head.Bytes()
	out.Add(to.ReplyTo, h.Build(out, encoded[:], part))
}

// sendResult sends up to a PullWindow of packets of a result, from offset on.
func (s *shard) sendResult(to *wire.Envelope, result []byte, offset int, out *packet.Outbox) {
	head := wire.ReplyHead{Status: wire.StatusDone, Session: to.Session, Seq: to.Seq, Total: uint32(len(result))}
	for range wire.PullWindow {
		end := min(len(result), offset+s.members.Limits.MaxBody-wire.ReplyHeadSize)
		head.Offset = uint32(offset)
		s.sendReply(to, &head, result[offset:end], out)
		if offset = end; offset == len(result) {
			return
		}
	}
}

// repeatResult answers a retry with the original result.
func (s *shard) repeatResult(session *session, envelope *wire.Envelope, out *packet.Outbox) {
	if !s.responds(envelope) {
		return
	}
	// A whole window of fragments may be sent again, and one answer serves them all.
	if envelope.Kind == wire.KindFragment && s.repeatedInBatch(session, envelope.Seq) {
		return
	}
	result, err := s.loadResult(session, envelope.Seq)
	if err != nil {
		s.tx.err = err
		return
	}
	s.pending.size += len(result) // A backlog of retries must close the batch too.
	s.sendResult(envelope, result, 0, out)
}

// repeatedInBatch notes that a result is being repeated, and reports whether the pending batch has
// just done so.
func (s *shard) repeatedInBatch(session *session, seq uint32) bool {
	now := repeat{session: session.id, seq: seq, batch: s.applied.Load()}
	again := s.sessions.lastRepeat == now
	s.sessions.lastRepeat = now
	return again
}

// onPull sends more of a stored result. It goes to the session's address, whoever asked.
func (s *shard) onPull(h *wire.Header, value []byte, out *packet.Outbox) wire.Fault {
	var head wire.ReplyHead
	if len(value) < wire.ReplyHeadSize {
		return wire.BadBody
	}
	head.Get(value)
	session := s.sessions.find(head.Session, h.Token)
	if session == nil || !session.hasRun(head.Seq) || !s.members.Serves(session.replyTo) ||
		s.fault.Load() != nil || s.published.Load().Joining {
		return wire.OK
	}
	result, err := s.loadResult(session, head.Seq)
	if err != nil {
		s.fail(fmt.Errorf("read a result from %s: %w", s.logName(s.index), err))
	} else if int(head.Offset) < len(result) {
		to := wire.Envelope{ReplyTo: session.replyTo, Client: session.client, Session: session.id, Seq: head.Seq}
		s.sendResult(&to, result, int(head.Offset), out)
	}
	return wire.OK
}
