package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// retriesBeforeSuspicion unanswered retries ask for another leader.
	retriesBeforeSuspicion = 3
	// relayedRetries more are allowed by a relay, which hides the refusals of a busy leader.
	relayedRetries = 2
)

// silence measures how long a session has waited in vain, and asks the coordinators about it.
type silence struct {
	// heardAt is the time of the last answer.
	heardAt time.Duration
	// rounds counts the retry delays that have passed without any answer; the present one ends at roundEnd.
	rounds   int
	roundEnd time.Duration
	// wantsView makes it ask the coordinators for the leader.
	wantsView    bool
	complainedAt time.Duration
}

// end notes an answer from a replica.
func (s *silence) end(now time.Duration) { s.heardAt, s.rounds, s.wantsView = now, 0, false }

// count notes a timeout, and reports whether it is the first in this retry delay.
func (s *silence) count(now, delay time.Duration) bool {
	if now < s.roundEnd {
		return false
	}
	s.roundEnd, s.wantsView = now+delay, true
	s.rounds++
	return true
}

func (s *silence) blamesLeader(r *route) bool {
	allowed := retriesBeforeSuspicion
	if r.way.relay != 0 {
		allowed += relayedRetries
	}
	return s.rounds > allowed && r.mayBlameLeader()
}

// askLeader keeps asking who leads. It asks more often than the session retries, so that a long retry
// delay does not lengthen a takeover.
func (s *silence) askLeader(now, delay time.Duration, log uint16, r *route, out *packet.Outbox) (next time.Duration) {
	// One session's question serves all, but a complaint is about its own log.
	suspects, last := s.blamesLeader(r), r.askedAt
	interval := min(max(r.retryDelay/2, delay/4), r.reminderInterval())
	if suspects {
		last = s.complainedAt
	}
	if last != 0 && now < last+interval {
		return last + interval
	}
	if suspects {
		s.complainedAt = now
	}
	r.ask(now, log, suspects, out)
	return now + interval
}

// askEarly asks after a failure timeout of silence, since a slow round trip can put the first retry
// long after a takeover. It asks seldom: coordinators tell their recent askers of a new leader.
func (s *silence) askEarly(now, sentAt time.Duration, log uint16, r *route, out *packet.Outbox) (next time.Duration) {
	at := max(max(sentAt, s.heardAt)+r.failureTimeout, r.askedAt+r.reminderInterval())
	if now < at {
		return at
	}
	r.ask(now, log, false, out)
	return now + r.reminderInterval()
}
