package sessions

import (
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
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

// index finds sessions, and keeps them in order of use.
type index struct {
	byID           map[uint64]*session
	byRegistration map[registration]*session
	oldest, newest *session
	dirty          []*session
}

// find needs the tag as well, so that a client can never get another's results.
func (x *index) find(id uint64, client uint32) *session {
	found := x.newest
	if found == nil || found.id != id {
		found = x.byID[id]
	}
	if found == nil || found.client != client {
		return nil
	}
	return found
}

func (x *index) add(s *session) {
	x.byID[s.id], x.byRegistration[s.registration] = s, s
	x.linkNewest(s)
}

func (x *index) linkNewest(s *session) {
	s.older, s.newer = x.newest, nil
	if x.newest == nil {
		x.oldest = s
	} else {
		x.newest.newer = s
	}
	x.newest = s
}

func (x *index) unlink(s *session) {
	if s.older == nil {
		x.oldest = s.newer
	} else {
		s.older.newer = s.newer
	}
	if s.newer == nil {
		x.newest = s.older
	} else {
		s.newer.older = s.older
	}
}

func (x *index) touch(s *session, position uint64) {
	s.used = position
	if x.newest != s {
		x.unlink(s)
		x.linkNewest(s)
	}
	x.changed(s)
}

// changed has the session's record written with the pending batch.
func (x *index) changed(s *session) {
	if !s.dirty {
		s.dirty, x.dirty = true, append(x.dirty, s)
	}
}

func (x *index) remove(s *session) {
	s.ended = true
	x.unlink(s)
	delete(x.byID, s.id)
	delete(x.byRegistration, s.registration)
}

// A session's record is its address, tag, register seq, used and floor, and then its results.
const sessionHeadSize = 28

// flush writes the sessions that have changed.
func (x *index) flush(w *writer) {
	for _, changed := range x.dirty {
		changed.dirty = false
		if changed.ended {
			continue
		}
		b := be.AppendUint32(be.AppendUint32(be.AppendUint64(w.record[:0], uint64(changed.replyTo)), changed.client), changed.seq)
		b = be.AppendUint32(be.AppendUint64(b, changed.used), changed.floor)
		w.record = append(b, changed.results[changed.head:]...)
		w.put(w.sessionKey(changed.id), w.record)
	}
	clear(x.dirty)
	x.dirty = x.dirty[:0]
}

func (x *index) load(store state.Reader) error {
	var loaded []*session
	err := stores.ScanKind(store, stores.KeySession, func(key, value []byte) bool {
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
	*x = index{byID: map[uint64]*session{}, byRegistration: map[registration]*session{}}
	for _, one := range loaded {
		x.add(one)
	}
	return err
}
