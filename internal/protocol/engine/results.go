package engine

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// A session's record is rewritten with every batch that it takes part in, so only short results live
// in it. The others get a key of their own and cost no memory. With at most two windows of records,
// a session holds under 100 KiB.
const (
	inlineResult  = 256
	inlineResults = 32 << 10
	// A result's record is its Seq and its length, or storedApart, and then its bytes.
	resultHeadSize = 6
	storedApart    = 0xffff
)

// firstResult splits the first record from well-formed records.
func firstResult(records []byte) (seq uint32, inline []byte, apart bool, size int) {
	seq = be.Uint32(records)
	length := int(be.Uint16(records[4:]))
	if length == storedApart {
		return seq, nil, true, resultHeadSize
	}
	return seq, records[resultHeadSize:][:length], false, resultHeadSize + length
}

func (s *session) hasRun(seq uint32) bool {
	return seq >= s.floor && seq-s.floor < wire.SessionWindow && s.run[seq%wire.SessionWindow/64]>>(seq%64)&1 != 0
}

func (s *session) markRun(seq uint32) { s.run[seq%wire.SessionWindow/64] |= 1 << (seq % 64) }

// indexResults checks loaded records and rebuilds the run bits from them.
func (s *session) indexResults() bool {
	for rest := s.results; len(rest) > 0; {
		if len(rest) < resultHeadSize {
			return false
		}
		if length := int(be.Uint16(rest[4:])); length != storedApart && length > len(rest)-resultHeadSize {
			return false
		}
		seq, _, _, size := firstResult(rest)
		if seq >= s.floor {
			s.markRun(seq)
		}
		rest = rest[size:]
	}
	return true
}

func (s *shard) storeResult(owner *session, seq uint32, result []byte) {
	owner.markRun(seq)
	if live := len(owner.results) - owner.head; owner.head > live {
		owner.results, owner.head = owner.results[:copy(owner.results, owner.results[owner.head:])], 0
	}
	inline := len(result) <= inlineResult && len(owner.results)-owner.head < inlineResults
	owner.results = be.AppendUint32(owner.results, seq)
	if inline {
		owner.results = append(be.AppendUint16(owner.results, uint16(len(result))), result...)
		return
	}
	owner.results = be.AppendUint16(owner.results, storedApart)
	s.key = seqKey(s.key[:0], keyResult, owner.id, seq)
	s.pending.put(state.Replication, s.key, result)
}

// loadResult returns the result of a Seq that has run.
func (s *shard) loadResult(owner *session, seq uint32) ([]byte, error) {
	for rest := owner.results[owner.head:]; len(rest) > 0; {
		recorded, inline, apart, size := firstResult(rest)
		switch {
		case recorded != seq:
			rest = rest[size:]
			continue
		case !apart:
			return inline, nil
		}
		s.key = seqKey(s.key[:0], keyResult, owner.id, seq)
		if result, found, err := s.pending.get(s.store.Load(), state.Replication, s.key, &s.result); found || err != nil {
			return result, err
		}
		break
	}
	return nil, errDamaged
}

// raiseFloor drops what the proposer is done with.
func (s *shard) raiseFloor(owner *session, floor uint32) {
	for i := range min(floor-owner.floor, wire.SessionWindow) {
		seq := owner.floor + i
		owner.run[seq%wire.SessionWindow/64] &^= 1 << (seq % 64)
	}
	owner.floor = floor
	for owner.head < len(owner.results) && be.Uint32(owner.results[owner.head:]) < floor {
		s.dropFirstResult(owner)
	}
	s.dropPartials(owner.id, floor-1)
}

func (s *shard) dropFirstResult(owner *session) {
	seq, _, apart, size := firstResult(owner.results[owner.head:])
	owner.head += size
	if apart {
		s.key = seqKey(s.key[:0], keyResult, owner.id, seq)
		s.pending.delete(state.Replication, s.key)
	}
}
