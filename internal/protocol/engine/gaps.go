package engine

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// gaps decides when undecided positions count as lost rather than late.
type gaps struct {
	// Packets seldom overtake each other, so a position below a decided one is soon taken for lost.
	// Other positions may be waiting for an acceptor's fsync.
	overtaken, silent ageing
	catchUp           catchUp
	repairs           repairs
}

func (g *gaps) reset() {
	g.overtaken, g.silent, g.catchUp = ageing{}, ageing{}, catchUp{}
	g.repairs.reset()
}

// ageing follows a rising mark at a delay.
type ageing struct {
	// ripe is a value that the mark had at least the delay ago, and seen is the next one.
	ripe, seen uint64
	ripensAt   time.Duration
}

// update returns when to call it again. Positions below decided need no watching.
func (a *ageing) update(now, delay time.Duration, mark, decided uint64) time.Duration {
	if a.seen > max(a.ripe, decided) {
		if now < a.ripensAt {
			return a.ripensAt
		}
		a.ripe = a.seen
	}
	if mark <= max(a.ripe, decided) {
		return Never
	}
	a.seen, a.ripensAt = mark, now+delay
	return a.ripensAt
}

// closeGaps fetches or repairs lost positions, and returns when to call it again.
func (s *shard) closeGaps(now time.Duration, out *packet.Outbox) time.Duration {
	l, g := &s.learner, &s.gaps
	l.horizon = max(l.horizon, s.frontier.Load())
	if l.decided >= l.horizon {
		return Never
	}
	next := min(
		g.overtaken.update(now, s.config.Heartbeat/10, l.lastDecided, l.decided),
		g.silent.update(now, s.config.Heartbeat/2, l.horizon, l.decided),
	)
	lost := min(max(g.overtaken.ripe, g.silent.ripe), l.end())
	if l.decided >= lost {
		return next
	}
	covered, due := s.askPeer(now, lost, out)
	return min(next, due, s.repairRange(now, max(l.decided, covered), g.overtaken.ripe, lost, out))
}
