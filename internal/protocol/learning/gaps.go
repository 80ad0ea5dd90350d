package learning

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// delayed follows a rising position at a delay.
type delayed struct {
	// old is a value that the position had at least the delay ago, and newer is the next one.
	old, newer  uint64
	newerAgesAt time.Duration
}

// update returns when to call it again. Positions below decided need no watching.
func (d *delayed) update(now, delay time.Duration, position, decided uint64) time.Duration {
	if d.newer > max(d.old, decided) {
		if now < d.newerAgesAt {
			return d.newerAgesAt
		}
		d.old = d.newer
	}
	if position <= max(d.old, decided) {
		return never
	}
	d.newer, d.newerAgesAt = position, now+delay
	return d.newerAgesAt
}

// CloseGaps fetches or repairs lost positions, and returns when to call it again.
func (l *Learner) CloseGaps(now time.Duration, out *packet.Outbox) time.Duration {
	w, heartbeat := &l.window, l.link.Cluster.Heartbeat
	w.horizon = max(w.horizon, l.frontier.Load())
	if w.decided >= w.horizon {
		return never
	}
	next := min(
		l.overtaken.update(now, heartbeat/10, w.lastDecided, w.decided),
		l.silent.update(now, heartbeat/2, w.horizon, w.decided),
	)
	lost := min(max(l.overtaken.old, l.silent.old), w.end())
	if w.decided >= lost {
		return next
	}
	covered, due := l.catchUp.ask(now, lost, out)
	return min(next, due, l.repairs.advance(now, max(w.decided, covered), l.overtaken.old, lost, out))
}
