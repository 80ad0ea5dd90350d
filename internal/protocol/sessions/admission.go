package sessions

import (
	"cmp"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const (
	// maxSmallUploads may be open before a small one has to wait in line too.
	maxSmallUploads = 32
	// longestPause, in retry delays, is well within patience, so that no waiter is taken for dead.
	longestPause = patience / 4
)

// admission decides, from Level2 on, which upload gets room next. Clients get it in the order in which
// they first asked, and keep it while they go on sending.
type admission struct {
	uploads *uploads
	line    line
	// maxUploaders bounds the sessions that have room or are called to it. They are spared eviction,
	// so there must be others.
	maxUploaders int
}

// ask takes an upload's first fragment. It returns 0 when the upload may begin, and otherwise the
// number of retry delays after which to ask again. An asker without a session is only called.
func (a *admission) ask(position uint64, asker *wire.Envelope, total uint32, hasSession bool) (pause uint32) {
	if hasSession && total <= wire.SmallUpload && a.uploads.small < min(maxSmallUploads, a.maxUploaders/2) {
		// So few take so little that they cannot starve the line. A client that was called has had its turn.
		if w := a.line.byClient[asker.Client]; w != nil && w.called {
			a.line.leave(asker.Client)
		}
		return 0
	}
	w := a.line.byClient[asker.Client]
	if w != nil && a.line.hear(w, asker, total) {
		a.dropDead()
	}
	pause = a.pause(w, asker.Session, total)
	if pause == 0 && hasSession {
		a.line.leave(asker.Client)
		return 0
	}
	if w == nil {
		if w = a.line.join(position, asker, total); w == nil {
			a.nudge()
			return longestPause
		}
	}
	if pause == 0 {
		a.line.call(w)
	}
	return pause
}

// pause returns 0 if there is room for a waiter, or for a newcomer if that is nil, beside all who are
// ahead. Otherwise it grows with the number of times that the room must empty first.
func (a *admission) pause(w *waiter, session uint64, total uint32) uint32 {
	u := a.uploads
	bytes, count, uploaders := u.bytes+int(total), len(u.sorted)+1, u.uploaders
	if !u.anyOf(session) {
		uploaders++
	}
	roomfuls := func() int {
		return max((bytes-1)/maxPartialBytes, (count-1)/maxPartials, (uploaders-1)/a.maxUploaders)
	}
	for _, ahead := range a.line.waiters {
		if ahead == w || roomfuls() >= longestPause {
			break
		}
		bytes, count, uploaders = bytes+int(ahead.total), count+1, uploaders+1
	}
	return uint32(min(roomfuls(), longestPause))
}

// waits reports whether a value belongs to an upload that is in line, and whose turn has not come.
func (a *admission) waits(asker *wire.Envelope) bool {
	w := a.line.byClient[asker.Client]
	return w != nil && !w.called && w.session == asker.Session && w.seq == asker.Seq
}

// victim returns the session to evict: the one longest unused of those that neither have room nor are
// called to it, if there is one.
func (a *admission) victim(oldest *session) *session {
	victim := oldest
	for victim != nil && a.spares(victim) {
		victim = victim.newer
	}
	if victim != oldest {
		// Without a line the clock stands still, and a dead uploader would be spared for ever.
		a.nudge()
	}
	return cmp.Or(victim, oldest)
}

func (a *admission) spares(s *session) bool {
	w := a.line.byClient[s.client]
	return w != nil && w.called || a.uploads.anyOf(s.id)
}

func (a *admission) nudge() {
	if a.line.nudge() {
		a.dropDead()
	}
}

func (a *admission) dropDead() {
	a.line.dropDead()
	a.uploads.evictIf(func(p *partial) bool { return a.line.outlasted(p.idle) })
}
