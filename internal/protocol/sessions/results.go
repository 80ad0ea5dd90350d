package sessions

import (
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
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

func (s *session) storeResult(w *writer, seq uint32, result []byte) {
	invariant.Check(!s.hasRun(seq), "a value runs once")
	s.markRun(seq)
	if live := len(s.results) - s.head; s.head > live {
		s.results, s.head = s.results[:copy(s.results, s.results[s.head:])], 0
	}
	inline := len(result) <= inlineResult && len(s.results)-s.head < inlineResults
	s.results = be.AppendUint32(s.results, seq)
	if inline {
		s.results = append(be.AppendUint16(s.results, uint16(len(result))), result...)
		return
	}
	s.results = be.AppendUint16(s.results, storedApart)
	w.put(w.seqKey(stores.KeyResult, s.id, seq), result)
}

// loadResult returns the result of a Seq that has run.
func (s *session) loadResult(w *writer, seq uint32, buffer *[]byte) ([]byte, error) {
	for rest := s.results[s.head:]; len(rest) > 0; {
		recorded, inline, apart, size := firstResult(rest)
		switch {
		case recorded != seq:
			rest = rest[size:]
			continue
		case !apart:
			return inline, nil
		}
		if result, found, err := w.get(w.seqKey(stores.KeyResult, s.id, seq), buffer); found || err != nil {
			return result, err
		}
		break
	}
	return nil, stores.ErrBadRecord
}

// raiseFloor drops what the proposer is done with.
func (s *session) raiseFloor(w *writer, floor uint32) {
	for i := range min(floor-s.floor, wire.SessionWindow) {
		seq := s.floor + i
		s.run[seq%wire.SessionWindow/64] &^= 1 << (seq % 64)
	}
	s.floor = floor
	for s.head < len(s.results) && be.Uint32(s.results[s.head:]) < floor {
		s.dropFirstResult(w)
	}
}

func (s *session) dropFirstResult(w *writer) {
	seq, _, apart, size := firstResult(s.results[s.head:])
	s.head += size
	if apart {
		w.delete(w.seqKey(stores.KeyResult, s.id, seq))
	}
}
