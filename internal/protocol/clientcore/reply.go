package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func (l *lane) handleReply(now time.Duration, h *wire.Header, in packet.Packet) wire.Fault {
	if !members.SentBy(l.p.members.Replicas, h.Sender, in.Addr) {
		return wire.Stranger
	}
	if h.Token != l.p.client {
		return wire.Misdirected
	}
	var head wire.ReplyHead
	part, ok := head.Get(h.Value(in.Data))
	if !ok {
		return wire.BadBody
	}
	if head.Status == wire.StatusUnknownSession && head.Session == 0 {
		l.p.route.direct = false
		return wire.OK
	}
	replica, v := int(h.Sender), l.addressee(&head)
	retried := h.Flags&wire.FlagRetried != 0
	if v != nil && retried && v.suspects != 0 {
		l.p.doubt(v.suspects)
		v.suspects = 0
	}
	l.responders.heard(now, replica, head.Seq, v != nil && (v.responders.Has(replica) || len(part) == int(head.Total)))
	if v == nil {
		if retried && l.answered <= l.deposed && head.Session == l.session && head.Seq == l.probedSeq {
			// The old leader had ordered the probed value. The probe still shows how far the new one has come.
			l.answered = max(l.answered, l.probed.number)
		}
		l.p.events.Inc(lateReplies)
		return wire.OK
	}
	l.hear(now)
	if v == l.timers.head {
		l.timersFrom = now
	}
	switch head.Status {
	case wire.StatusDone:
		if v.download == nil {
			l.measure(now, v, retried)
		}
		if len(part) != int(head.Total) {
			return l.takePart(now, v, replica, &head, part)
		}
		return l.complete(v, part)
	case wire.StatusRegistered:
		l.measure(now, v, retried)
		l.discard(v)
		l.session, l.floor, l.next = head.Session, 0, 0
		l.p.events.Inc(sessionsOpened)
	case wire.StatusUnknownSession:
		l.dropSession(errSessionLost)
		l.p.events.Inc(sessionsLost)
	case wire.StatusHeld, wire.StatusResend:
		return l.takeFragmentAnswer(now, v, replica, &head)
	default:
		return wire.BadBody
	}
	return wire.OK
}

// addressee returns the open value that a reply is about, or nil.
func (l *lane) addressee(head *wire.ReplyHead) *value {
	registering := l.session == 0
	if head.Session == 0 || registering != (head.Status == wire.StatusRegistered) ||
		!registering && head.Session != l.session {
		return nil
	}
	return l.find(head.Seq)
}

// measure learns from the first answer that a value has run.
func (l *lane) measure(now time.Duration, v *value, retried bool) {
	cause := v.original
	if retried {
		cause = v.sent
	}
	l.answered = max(l.answered, cause.number)
	roundTrip, packets := now-cause.at, v.flight
	// Of several retries, any may have been answered.
	if !retried || v.retries == 1 {
		l.timer.measure(now, roundTrip)
	}
	l.congestion.answered(packets, cause.at, l.timer.queueing(roundTrip))
}

// complete hands out a whole result. The commands that it does not list did not run.
func (l *lane) complete(v *value, result []byte) wire.Fault {
	listed, ok := countOutcomes(result)
	if !ok || listed > len(v.commands) || listed == 0 && !v.isControl() {
		return wire.BadBody
	}
	l.retained += len(result)
	for i := range listed {
		outcome, reply, rest, _ := wire.NextOutcome(result)
		l.p.finish(&v.commands[i], reply, outcomeError(outcome))
		result = rest
	}
	if listed == len(v.commands) {
		l.discard(v)
	} else {
		l.requeue(v)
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
