package sessions

import (
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Bounds on one log's line. They decide outcomes, so all replicas share them.
const (
	maxWaiters = 4096
	// patience is the number of ticks for which a silent client keeps its place or its room.
	patience = 64
	// nudgesPerTick is how many weaker signs of passing time make a tick.
	nudgesPerTick = 64
	// A client has at most uploadsPerClient uploads open, so that many questions in a row about other
	// uploads than the watched one show that it has been given up.
	uploadsPerClient = 256
)

// A waiter's record is its ticket, session, seq, total, seenAt, others and called. The clock's is the
// tick and the nudges since.
const waiterSize = 33

// waiter is a client's place. It goes by the client's tag, so it outlasts an evicted session.
type waiter struct {
	client uint32
	// ticket is the position at which it joined.
	ticket uint64
	// session and seq name the upload whose questions drive the clock. Since its last, there have been
	// others about the client's other uploads.
	session     uint64
	seq, others uint32
	// total is the room that it last asked for, at the tick seenAt.
	total, seenAt uint32
	// called says that its turn has come, and that it has been sent to register a session.
	called      bool
	dirty, gone bool
}

// line holds, in order of arrival, the clients that wait for room for an upload.
//
// It also keeps the clock by which dead clients are found out. Outcomes may depend on the log alone, so
// the clock ticks whenever one waiter asks for the second time in a tick. A proposer asks at most once
// in a retry delay, so ticks are about that long, however many wait.
type line struct {
	writer   *writer
	waiters  []*waiter
	byClient map[uint32]*waiter

	tick, nudges uint32

	dirty      []*waiter
	clockDirty bool
}

// join puts a client at the end, and returns nil if the line is full.
func (l *line) join(position uint64, asker *wire.Envelope, total uint32) *waiter {
	invariant.Check(l.byClient[asker.Client] == nil, "a client has one place in line")
	if len(l.waiters) == maxWaiters {
		return nil
	}
	w := &waiter{client: asker.Client, ticket: position, session: asker.Session, seq: asker.Seq, total: total, seenAt: l.tick}
	l.waiters, l.byClient[w.client] = append(l.waiters, w), w
	l.changed(w)
	return w
}

// hear notes that a waiter asks again, and reports whether the clock ticked.
func (l *line) hear(w *waiter, asker *wire.Envelope, total uint32) (ticked bool) {
	again := asker.Session == w.session && asker.Seq == w.seq || w.others >= uploadsPerClient
	if ticked = again && w.seenAt == l.tick; ticked {
		l.tick, l.clockDirty = l.tick+1, true
	}
	if w.others++; again || asker.Session != w.session || asker.Floor > w.seq {
		w.session, w.seq, w.others = asker.Session, asker.Seq, 0
	}
	w.total, w.seenAt = total, l.tick
	l.changed(w)
	return ticked
}

// nudge notes that somebody without a place was kept waiting, and reports whether the clock ticked.
func (l *line) nudge() (ticked bool) {
	l.nudges, l.clockDirty = (l.nudges+1)%nudgesPerTick, true
	if l.nudges == 0 {
		l.tick++
	}
	return l.nudges == 0
}

// outlasted reports whether whoever was last seen at a tick counts as dead.
func (l *line) outlasted(seenAt uint32) bool { return int32(l.tick-seenAt) > patience }

func (l *line) call(w *waiter) {
	w.called = true
	l.changed(w)
}

func (l *line) changed(w *waiter) {
	if !w.dirty {
		w.dirty, l.dirty = true, append(l.dirty, w)
	}
}

func (l *line) leave(client uint32) {
	if w := l.byClient[client]; w != nil {
		l.forget(w)
		index := slices.Index(l.waiters, w)
		l.waiters = slices.Delete(l.waiters, index, index+1)
	}
}

// dropDead removes the waiters that have stopped asking.
func (l *line) dropDead() {
	l.waiters = slices.DeleteFunc(l.waiters, func(w *waiter) bool {
		if l.outlasted(w.seenAt) {
			l.forget(w)
		}
		return w.gone
	})
}

func (l *line) forget(w *waiter) {
	w.gone = true
	delete(l.byClient, w.client)
	l.writer.delete(l.key(w))
}

func (l *line) key(w *waiter) []byte {
	l.writer.key = be.AppendUint32(append(l.writer.key[:0], stores.KeyWaiter), w.client)
	return l.writer.key
}

func (l *line) flush() {
	out := l.writer
	for _, w := range l.dirty {
		if w.dirty = false; w.gone {
			continue
		}
		b := be.AppendUint32(be.AppendUint64(be.AppendUint64(out.record[:0], w.ticket), w.session), w.seq)
		out.record = append(be.AppendUint32(be.AppendUint32(be.AppendUint32(b, w.total), w.seenAt), w.others), 0)
		if w.called {
			out.record[waiterSize-1] = 1
		}
		out.put(l.key(w), out.record)
	}
	clear(l.dirty)
	l.dirty = l.dirty[:0]
	if l.clockDirty {
		out.key, out.record = append(out.key[:0], stores.KeyLineClock), be.AppendUint32(be.AppendUint32(out.record[:0], l.tick), l.nudges)
		out.put(out.key, out.record)
		l.clockDirty = false
	}
}

func (l *line) load(store state.Reader) error {
	*l = line{writer: l.writer, byClient: map[uint32]*waiter{}}
	err := stores.ScanKind(store, stores.KeyLineClock, func(key, value []byte) bool {
		if len(key) != 0 || len(value) != 8 {
			return false
		}
		l.tick, l.nudges = be.Uint32(value), be.Uint32(value[4:])
		return true
	})
	if err != nil {
		return err
	}
	err = stores.ScanKind(store, stores.KeyWaiter, func(key, value []byte) bool {
		if len(key) != 4 || len(value) != waiterSize || len(l.waiters) == maxWaiters {
			return false
		}
		w := &waiter{
			client: be.Uint32(key), ticket: be.Uint64(value), session: be.Uint64(value[8:]), seq: be.Uint32(value[16:]),
			total: be.Uint32(value[20:]), seenAt: be.Uint32(value[24:]), others: be.Uint32(value[28:]), called: value[32] == 1,
		}
		l.waiters, l.byClient[w.client] = append(l.waiters, w), w
		return w.total <= wire.MaxCommand
	})
	slices.SortFunc(l.waiters, func(a, b *waiter) int { return cmp.Compare(a.ticket, b.ticket) })
	return err
}
