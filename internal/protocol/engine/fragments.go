package engine

import (
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Bounds on one log's partly received commands. They decide outcomes, so all replicas share them.
const (
	maxPartials     = 1024
	maxPartialBytes = 4 * wire.MaxCommand
	// maxStrikes is how many new commands are refused for lack of room, while the idlest partial one
	// gets no fragment, before that one is dropped.
	maxStrikes = 4
	// A partial command is stored in pages of a fixed size, so that its records do not depend on how
	// a replica happened to batch.
	partialPage = 4 << 10
	// A partial command's record is its total, fragments, strikes and used.
	partialHeadSize = 20
)

type partial struct {
	session uint64
	seq     uint32
	total   uint32
	data    []byte
	// fragments counts those taken, and used is the position of the latest.
	fragments, strikes uint32
	used               uint64
	// stored is how many of the bytes the store has.
	stored int
	dirty  bool
}

// partialTable is sorted by session and seq.
type partialTable struct {
	sorted []*partial
	// bytes sums the totals, which are reserved from the first fragment on.
	bytes int
	dirty bool
}

func (t *partialTable) search(session uint64, seq uint32) (int, bool) {
	return slices.BinarySearchFunc(t.sorted, session, func(p *partial, session uint64) int {
		return cmp.Or(cmp.Compare(p.session, session), cmp.Compare(p.seq, seq))
	})
}

// takeFragment returns the whole command when this is its last fragment, and otherwise answers.
func (s *shard) takeFragment(owner *session, envelope *wire.Envelope, head wire.FragmentHead, part []byte, out *packet.Outbox) []byte {
	t := &s.partials
	index, found := t.search(owner.id, envelope.Seq)
	if !found && head.Offset == 0 && s.makeRoom(int(head.Total)) {
		index, _ = t.search(owner.id, envelope.Seq)
		fresh := &partial{session: owner.id, seq: envelope.Seq, total: head.Total, data: make([]byte, 0, head.Total)}
		t.sorted, t.bytes, found = slices.Insert(t.sorted, index, fresh), t.bytes+int(head.Total), true
	}
	answer := wire.ReplyHead{Status: wire.StatusResend, Session: owner.id, Total: head.Offset}
	if found {
		answer.Offset = uint32(len(t.sorted[index].data))
	}
	if !found || head.Offset != answer.Offset || head.Total != t.sorted[index].total {
		s.events.Inc(fragmentRefused)
		s.answer(envelope, answer, out)
		return nil
	}
	p := t.sorted[index]
	p.data, p.fragments, p.strikes, p.used = append(p.data, part...), p.fragments+1, 0, s.learner.next
	p.dirty, t.dirty = true, true
	if len(p.data) == int(p.total) {
		s.dropPartial(index)
		return p.data
	}
	if p.fragments%wire.FragmentsPerAck == 0 {
		s.answer(envelope, wire.ReplyHead{Status: wire.StatusHeld, Session: owner.id, Offset: uint32(len(p.data))}, out)
	}
	return nil
}

// makeRoom reports whether a new command fits. Evicting at once would let large commands push each
// other out for ever; never evicting would let dead clients keep the room.
func (s *shard) makeRoom(total int) bool {
	t := &s.partials
	for len(t.sorted) >= maxPartials || t.bytes+total > maxPartialBytes {
		idlest := 0
		for i, p := range t.sorted {
			if p.used < t.sorted[idlest].used {
				idlest = i
			}
		}
		if p := t.sorted[idlest]; p.strikes < maxStrikes {
			p.strikes++
			p.dirty, t.dirty = true, true
			return false
		}
		s.events.Inc(partialEvicted)
		s.dropPartial(idlest)
	}
	return true
}

// dropPartials drops a session's partial commands up to and including a seq.
func (s *shard) dropPartials(session uint64, last uint32) {
	t := &s.partials
	if len(t.sorted) == 0 {
		return
	}
	index, _ := t.search(session, 0)
	for index < len(t.sorted) && t.sorted[index].session == session && t.sorted[index].seq <= last {
		s.dropPartial(index)
	}
}

func (s *shard) dropPartial(index int) {
	t, p := &s.partials, s.partials.sorted[index]
	t.sorted, t.bytes, t.dirty = slices.Delete(t.sorted, index, index+1), t.bytes-int(p.total), true
	if p.stored == 0 {
		return
	}
	s.key = seqKey(s.key[:0], keyPartial, p.session, p.seq)
	s.pending.delete(state.Replication, s.key)
	for page := 0; page*partialPage < p.stored; page++ {
		s.pending.delete(state.Replication, s.pageKey(p, page))
	}
}

func (s *shard) pageKey(p *partial, page int) []byte {
	s.key = be.AppendUint32(seqKey(s.key[:0], keyPartial, p.session, p.seq), uint32(page))
	return s.key
}

func (s *shard) flushPartials() {
	if !s.partials.dirty {
		return
	}
	for _, p := range s.partials.sorted {
		if !p.dirty {
			continue
		}
		s.key = seqKey(s.key[:0], keyPartial, p.session, p.seq)
		s.record = be.AppendUint64(be.AppendUint32(be.AppendUint32(be.AppendUint32(s.record[:0], p.total), p.fragments), p.strikes), p.used)
		s.pending.put(state.Replication, s.key, s.record)
		for page := p.stored / partialPage; page*partialPage < len(p.data); page++ {
			s.pending.put(state.Replication, s.pageKey(p, page), p.data[page*partialPage:min(len(p.data), (page+1)*partialPage)])
		}
		p.stored, p.dirty = len(p.data), false
	}
	s.partials.dirty = false
	s.partialBytes.Store(uint64(s.partials.bytes))
}

func (s *shard) loadPartials(store state.Reader) error {
	t := &s.partials
	*t = partialTable{}
	err := scanKind(store, keyPartial, func(key, value []byte) bool {
		if len(key) == 12 && len(value) == partialHeadSize {
			p := &partial{
				session: be.Uint64(key), seq: be.Uint32(key[8:]),
				total: be.Uint32(value), fragments: be.Uint32(value[4:]), strikes: be.Uint32(value[8:]), used: be.Uint64(value[12:]),
			}
			t.sorted, t.bytes = append(t.sorted, p), t.bytes+int(p.total)
			return p.total <= wire.MaxCommand
		}
		if len(key) != 16 || len(t.sorted) == 0 {
			return false
		}
		p := t.sorted[len(t.sorted)-1]
		follows := p.session == be.Uint64(key) && p.seq == be.Uint32(key[8:]) && int(be.Uint32(key[12:]))*partialPage == len(p.data)
		p.data = append(p.data, value...)
		p.stored = len(p.data)
		return follows && len(p.data) < int(p.total)
	})
	s.partialBytes.Store(uint64(t.bytes))
	return err
}
