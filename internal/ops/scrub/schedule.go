package scrub

import (
	"cmp"
	"time"
)

const (
	// settling is how long a replica serves before it proposes a scrub, so a restart is over first.
	settling = 15 * time.Second
	// turn is the time that each replica gives the one before it in the cluster file to propose.
	turn = 5 * time.Second
	// firstRetry is the pause after a failed scrub. It doubles up to the interval, since a scrub costs
	// every replica a reading of all its data.
	firstRetry = time.Minute
	// urgentTurn is turn while a partition waits, and longestUrgentPause bounds the pause between
	// urgent scrubs that decide nothing because too many replicas are away.
	urgentTurn         = 500 * time.Millisecond
	longestUrgentPause = 30 * time.Second
)

// schedule says when one replica proposes. The first replica does so as soon as a scrub is due, and
// each of the others steps in a turn later if no cut has come.
type schedule struct {
	interval        time.Duration
	index, replicas time.Duration
	// due is when the next scrub is, and retry the pause that led there if the last one failed.
	due   time.Time
	retry time.Duration
	// ableSince and urgentSince are zero while that does not hold.
	ableSince, urgentSince time.Time
	urgentPause            time.Duration
	proposed               time.Time
	// wanted is what noteWanted was last told.
	wanted bool
}

func newSchedule(interval time.Duration, index, replicas int, lastFinished time.Time) schedule {
	s := schedule{interval: interval, index: time.Duration(index), replicas: time.Duration(replicas)}
	if !lastFinished.IsZero() {
		s.due = lastFinished.Add(interval)
	}
	return s
}

// noteWanted brings the next scrub forward, once, when a copy starts to wait for one.
func (s *schedule) noteWanted(now time.Time, wanted bool) {
	if wanted && !s.wanted && s.due.After(now) {
		s.due = now
	}
	s.wanted = wanted
}

// proposeNow is called regularly while no scrub runs.
func (s *schedule) proposeNow(now time.Time, able, urgent bool) bool {
	s.ableSince, s.urgentSince = since(s.ableSince, able, now), since(s.urgentSince, urgent, now)
	from, step := latest(s.due, s.ableSince.Add(min(settling, s.interval))), min(turn, s.interval)
	if urgent {
		// The result of a replica that was a little slower usually decides, so even the first waits a turn.
		from, step = s.urgentSince.Add(urgentTurn+s.urgentPause), urgentTurn
	} else {
		s.urgentPause = 0
	}
	if !able || now.Before(from.Add(s.index*step)) || now.Before(s.proposed.Add(s.replicas*step)) {
		return false
	}
	s.proposed = now
	return true
}

// ended takes the outcome of a scrub, whoever proposed it.
func (s *schedule) ended(began, now time.Time, finished bool) {
	if finished {
		s.due, s.retry = now.Add(s.interval), 0
	} else {
		s.retry = min(max(2*s.retry, firstRetry), s.interval)
		s.due = now.Add(s.retry)
	}
	if s.urgentSince.IsZero() {
		s.proposed = time.Time{} // It was not lost.
	} else {
		// The slowest replica needs the time to reach the same cut.
		s.urgentSince, s.urgentPause = now, max(min(2*s.urgentPause+urgentTurn, longestUrgentPause), now.Sub(began))
	}
}

// since follows the time from which a condition has held.
func since(before time.Time, holds bool, now time.Time) time.Time {
	if !holds {
		return time.Time{}
	}
	return cmp.Or(before, now)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
