package engine

import (
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// registration tells a repeated KindRegister from a new one.
type registration struct {
	replyTo     packet.Addr
	client, seq uint32
}

// session is one client of one log.
type session struct {
	id uint64
	registration
	// used is the position of the session's latest value, which decides eviction.
	used  uint64
	floor uint32
	// run has a bit for each Seq from floor on that has run, at Seq modulo the window.
	run [wire.SessionWindow / 64]uint64
	// results[head:] holds a record for each Seq that has run, in the order they ran.
	results []byte
	head    int

	dirty, ended bool
	older, newer *session
}

// sessionTable holds at most MaxSessions sessions, in order of use.
type sessionTable struct {
	byID           map[uint64]*session
	byRegistration map[registration]*session
	oldest, newest *session
	dirty          []*session
	lastRepeat     repeat
}

// repeat names a result that was sent again within one write batch.
type repeat struct {
	session, batch uint64
	seq            uint32
}

// find needs the tag as well, so that a client can never get another's results.
func (t *sessionTable) find(id uint64, client uint32) *session {
	found := t.newest
	if found == nil || found.id != id {
		found = t.byID[id]
	}
	if found == nil || found.client != client {
		return nil
	}
	return found
}

func (t *sessionTable) add(s *session) {
	t.byID[s.id], t.byRegistration[s.registration] = s, s
	t.linkNewest(s)
}

func (t *sessionTable) linkNewest(s *session) {
	s.older, s.newer = t.newest, nil
	if t.newest == nil {
		t.oldest = s
	} else {
		t.newest.newer = s
	}
	t.newest = s
}

func (t *sessionTable) unlink(s *session) {
	if s.older == nil {
		t.oldest = s.newer
	} else {
		s.older.newer = s.newer
	}
	if s.newer == nil {
		t.newest = s.older
	} else {
		s.newer.older = s.older
	}
}

func (t *sessionTable) touch(s *session, position uint64) {
	s.used = position
	if t.newest != s {
		t.unlink(s)
		t.linkNewest(s)
	}
	if !s.dirty {
		s.dirty, t.dirty = true, append(t.dirty, s)
	}
}

func (s *shard) register(envelope *wire.Envelope) *session {
	t, key := &s.sessions, registration{envelope.ReplyTo, envelope.Client, envelope.Seq}
	found := t.byRegistration[key]
	if found == nil {
		if len(t.byID) >= s.config.MaxSessions {
			s.events.Inc(sessionEvicted)
			s.endSession(t.oldest)
		}
		found = &session{id: s.learner.next + 1, registration: key}
		t.add(found)
		s.events.Inc(sessionOpened)
	}
	t.touch(found, s.learner.next)
	return found
}

func (s *shard) endSession(ending *session) {
	for ending.head < len(ending.results) {
		s.dropFirstResult(ending)
	}
	s.dropPartials(ending.id, ^uint32(0))
	s.key = sessionKey(s.key[:0], ending.id)
	s.pending.delete(state.Replication, s.key)
	ending.ended = true
	s.sessions.unlink(ending)
	delete(s.sessions.byID, ending.id)
	delete(s.sessions.byRegistration, ending.registration)
}

// A session's record is its address, tag, register seq, used and floor, and then its results.
const sessionHeadSize = 28

func (s *shard) flushSessions() {
	for _, changed := range s.sessions.dirty {
		changed.dirty = false
		if changed.ended {
			continue
		}
		b := be.AppendUint32(be.AppendUint32(be.AppendUint64(s.record[:0], uint64(changed.replyTo)), changed.client), changed.seq)
		b = be.AppendUint32(be.AppendUint64(b, changed.used), changed.floor)
		s.key, s.record = sessionKey(s.key[:0], changed.id), append(b, changed.results[changed.head:]...)
		s.pending.put(state.Replication, s.key, s.record)
	}
	clear(s.sessions.dirty)
	s.sessions.dirty = s.sessions.dirty[:0]
	if count := uint64(len(s.sessions.byID)); count != s.sessionCount.Load() {
		s.sessionCount.Store(count)
	}
}

func (s *shard) loadSessions(store state.Reader) error {
	var loaded []*session
	err := scanKind(store, keySession, func(key, value []byte) bool {
		if len(key) != 8 || len(value) < sessionHeadSize {
			return false
		}
		one := &session{
			id:           be.Uint64(key),
			registration: registration{packet.Addr(be.Uint64(value)), be.Uint32(value[8:]), be.Uint32(value[12:])},
			used:         be.Uint64(value[16:]),
			floor:        be.Uint32(value[24:]),
			results:      slices.Clone(value[sessionHeadSize:]),
		}
		loaded = append(loaded, one)
		return one.indexResults()
	})
	slices.SortFunc(loaded, func(a, b *session) int { return cmp.Compare(a.used, b.used) })
	s.sessions = sessionTable{byID: map[uint64]*session{}, byRegistration: map[registration]*session{}}
	for _, one := range loaded {
		s.sessions.add(one)
	}
	s.sessionCount.Store(uint64(len(loaded)))
	return err
}

// scanKind gives parse the records of one kind, with the kind cut from their keys.
func scanKind(store state.Reader, kind byte, parse func(key, value []byte) (ok bool)) error {
	intact := true
	err := store.Scan(state.Replication, []byte{kind}, func(key, value []byte) bool {
		if key[0] != kind {
			return false
		}
		intact = parse(key[1:], value)
		return intact
	})
	if err == nil && !intact {
		return errDamaged
	}
	return err
}
