package clientcore

import (
	"fmt"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// An idle session tells the replicas its floor after releaseDelays retry delays if they keep more
	// than releaseBytes for it.
	releaseBytes  = 64 << 10
	releaseDelays = 10
	// lastSeq ends a session, because replicas do not expect Seq to wrap.
	lastSeq = 1<<31 - 1
)

// session is the proposer's standing in one log. It registers, hands queued values to its
// transmitter, and decides what becomes of their commands.
type session struct {
	queue       queue
	transmitter transmitter
	// registerSeq is the Seq of the last registration.
	registerSeq uint32
	// retained estimates the bytes that replicas keep only because they have not seen the floor.
	retained int
	idlePing time.Duration

	// All sessions share these.
	pending *pending
	pool    *pool
}

func (s *session) started() bool { return s.transmitter.window.slots != nil }

func (s *session) enqueue(tag uint64, bytes []byte, partitions uint64) *value {
	if t := &s.transmitter; !s.started() {
		t.window.slots = new([wire.SessionWindow]*value)
		// Asking now saves a new client one retry delay when the primary does not lead.
		t.silence.wantsView = !t.route.confirmed
	}
	return s.queue.add(tag, bytes, partitions)
}

func (s *session) cancel(v *value, tag uint64) error {
	index := slices.IndexFunc(v.commands, func(c command) bool { return c.tag == tag && !c.settled })
	if index < 0 {
		return nil
	}
	verdict := v.verdict()
	s.pending.settle(&v.commands[index])
	switch {
	case v.abandoned():
		if v.upload != nil {
			s.retained += v.upload.sent
		}
		s.discard(v)
	case !v.open:
		// An open value keeps its bytes: every copy under one Seq must be the same.
		v.dropSettled()
	}
	return verdict
}

func (s *session) flush(now time.Duration, out *packet.Outbox) (next time.Duration) {
	t := &s.transmitter
	before := t.losses.transmitted
	if needless := t.expire(now, !s.queue.empty(), out); needless != nil {
		s.discard(needless)
	}
	next = s.beginControl(now, out)
	for t.maySend(now) {
		if t.window.due == 0 {
			if !s.mayBegin(s.queue.values.head) {
				break
			}
			s.begin(s.queue.values.head)
		}
		// An upload may begin paused.
		if v := t.window.firstDue(); v != nil {
			t.send(now, v, out)
		}
	}
	return min(next, t.endBurst(now, int(t.losses.transmitted-before), out))
}

// beginControl starts a registration or a ping when the session has no open value and needs one.
func (s *session) beginControl(now time.Duration, out *packet.Outbox) (next time.Duration) {
	t := &s.transmitter
	if !t.window.empty() {
		return Never
	}
	if t.window.next >= lastSeq {
		s.end(out)
	}
	waiting := !s.queue.empty()
	if waiting {
		t.timer.resume(now)
	}
	switch {
	case t.session == 0 && waiting:
		// A registration with an old Seq could be answered with a session that has been used.
		s.registerSeq++
		t.window.startAt(s.registerSeq)
		s.begin(s.pool.take(t.log, wire.KindRegister, 0))
	case waiting && now-t.silence.heardAt >= s.idlePing:
		s.ping()
	case !waiting && t.session != 0 && s.retained > releaseBytes:
		if at := t.silence.heardAt + releaseDelays*t.route.retryDelay; now < at {
			return at
		}
		s.ping()
	}
	return Never
}

func (s *session) ping() {
	s.begin(s.pool.take(s.transmitter.log, wire.KindCommands, 0))
	s.transmitter.events.Inc(pingsSent)
}

func (s *session) mayBegin(v *value) bool {
	t := &s.transmitter
	if v == nil || t.session == 0 || t.window.next >= lastSeq || t.window.full() {
		return false
	}
	if oldest := t.window.oldest(); oldest != nil && oldest.isControl() {
		return false
	}
	if v.kind == wire.KindFragment {
		return t.uploads.haveRoom(v)
	}
	return !s.queue.stillFilling(v) || t.eager()
}

func (s *session) begin(v *value) {
	t := &s.transmitter
	invariant.Check((t.session == 0) == (v.kind == wire.KindRegister), "only a registration goes without a session")
	if t.window.empty() {
		s.retained = 0
	}
	t.open(v)
}

func (s *session) discard(v *value) {
	s.transmitter.close(v)
	s.pool.recycle(v)
}

// requeue puts a value's unsettled commands, which certainly did not run, first in line for a new Seq.
func (s *session) requeue(v *value) {
	if v.abandoned() {
		s.discard(v)
		return
	}
	s.transmitter.close(v)
	v.dropSettled()
	s.queue.values.pushFront(v)
	s.transmitter.events.Inc(valuesRequeued)
}

// forget drops the session's id. What may have run under it fails with err, because another session
// could run it again; the rest waits for the next one.
func (s *session) forget(err error) {
	t := &s.transmitter
	for v := t.window.oldest(); v != nil; v = t.window.oldest() {
		if v.mayRun {
			s.pending.failAll(v, err)
		}
		s.requeue(v)
	}
	t.session, s.retained = 0, 0
}

// end tells the replicas, once, that they may forget the session.
func (s *session) end(out *packet.Outbox) {
	if t := &s.transmitter; t.session != 0 {
		envelope := wire.Envelope{Kind: wire.KindClose, Session: t.session, Seq: t.window.next, Floor: t.window.next}
		t.route.request(out, t.log, &envelope, 0, nil, nil)
	}
	s.forget(errClosedSent)
}

// failAll ends every command for a cause that no retry can remove, and keeps the id.
func (s *session) failAll(cause error) {
	fail := func(v *value, verdict error) {
		s.pending.failAll(v, fmt.Errorf("%w: %w", verdict, cause))
		s.discard(v)
	}
	for v := s.transmitter.window.oldest(); v != nil; v = s.transmitter.window.oldest() {
		fail(v, v.verdict())
	}
	for !s.queue.empty() {
		fail(s.queue.values.head, ErrNotRun)
	}
}

func (s *session) close(out *packet.Outbox) {
	s.end(out)
	for !s.queue.empty() {
		v := s.queue.values.head
		s.pending.failAll(v, errClosedUnsent)
		s.discard(v)
	}
	s.transmitter.window.slots = nil
}
