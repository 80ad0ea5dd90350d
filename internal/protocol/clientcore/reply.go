package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func (s *session) takeReply(now time.Duration, h *wire.Header, head *wire.ReplyHead, part []byte) wire.Fault {
	t := &s.transmitter
	replica, whole, retried := int(h.Sender), len(part) == int(head.Total), h.Flags&wire.FlagRetried != 0
	v := t.match(now, replica, head, whole, retried)
	if v == nil {
		return wire.OK
	}
	switch head.Status {
	case wire.StatusDone:
		if v.download == nil {
			t.measure(now, v, retried)
		}
		if whole {
			return s.complete(v, part)
		}
		return s.takePart(now, v, replica, head, part)
	case wire.StatusRegistered:
		t.measure(now, v, retried)
		s.discard(v)
		t.session = head.Session
		t.window.startAt(0)
		t.events.Inc(sessionsOpened)
	case wire.StatusUnknownSession:
		s.forget(errSessionLost)
		t.events.Inc(sessionsLost)
		// Replicas of the first release, which ignore ECHO, leave a question for room unanswered too.
		if anyAnswered(t.route.scout.replicas()) {
			t.uploads.expectCrowd()
		}
	case wire.StatusHeld, wire.StatusResend:
		return t.takeFragmentAnswer(now, v, h, head)
	default:
		return wire.BadBody
	}
	return wire.OK
}

func (s *session) handleRefusal(now time.Duration, h *wire.Header, in packet.Packet) wire.Fault {
	t := &s.transmitter
	table := t.route.members
	if !members.SentBy(table.Leaders, h.Sender, in.Addr) && in.Addr != table.LeaderAddress {
		return wire.Stranger
	}
	var envelope wire.Envelope
	if _, ok := envelope.Get(h.Value(in.Data), int(t.log) == table.ExtraLog()); !ok {
		return wire.BadBody
	}
	v := t.window.find(envelope.Seq)
	if envelope.Client != t.route.client || envelope.Session != t.session || v == nil {
		t.events.Inc(lateReplies)
		return wire.OK
	}
	t.takeRefusal(now, v, h.Flags&wire.FlagBusy != 0)
	return wire.OK
}

func (s *session) takePart(now time.Duration, v *value, replica int, head *wire.ReplyHead, part []byte) wire.Fault {
	result, fault := s.transmitter.takePart(now, v, replica, head, part)
	if result == nil {
		return fault
	}
	if fault = s.complete(v, result); fault != wire.OK {
		s.transmitter.downloadAgain(v)
	}
	return fault
}

// complete hands out a whole result. The commands that it does not list did not run.
func (s *session) complete(v *value, result []byte) wire.Fault {
	listed, ok := countOutcomes(result)
	if !ok || listed > len(v.commands) || listed == 0 && !v.isControl() {
		return wire.BadBody
	}
	s.retained += len(result)
	for i := range listed {
		outcome, reply, rest, _ := wire.NextOutcome(result)
		s.pending.finish(&v.commands[i], reply, outcomeError(outcome))
		result = rest
	}
	if listed == len(v.commands) {
		s.discard(v)
	} else {
		s.requeue(v)
	}
	return wire.OK
}

func countOutcomes(result []byte) (count int, ok bool) {
	for ; len(result) > 0; count++ {
		if _, _, result, ok = wire.NextOutcome(result); !ok {
			return 0, false
		}
	}
	return count, true
}
