package engine

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// source is one sorted input of a scan: pending writes, or a store with a pager to refill it.
type source struct {
	entries []state.Write
	pager   *stores.Pager
}

func (t *tx) Scan(start []byte, visit func(key, value []byte) bool) {
	t.scan(t.partitions, state.Data, nil, start, visit)
}

// scan merges some partitions' keys that have a prefix, from start on.
func (t *tx) scan(partitions uint64, space state.Space, prefix, start []byte, visit func(key, value []byte) bool) {
	// Pending writes come first, so that they win over the stores on equal keys.
	sources := []source{{entries: t.pendingFrom(partitions, space, prefix, start)}}
	for rest := partitions; rest != 0; rest &= rest - 1 {
		store := t.logs[bits.TrailingZeros64(rest)].store.Load()
		sources = append(sources, source{pager: stores.NewPager(store, space, start)})
	}
	for {
		var least *state.Write
		for i := range sources {
			s := &sources[i]
			if len(s.entries) == 0 && s.pager != nil && t.err == nil {
				s.entries, t.err = s.pager.Next()
			}
			if len(s.entries) > 0 && (least == nil || bytes.Compare(s.entries[0].Key, least.Key) < 0) {
				least = &s.entries[0]
			}
		}
		if t.err != nil || least == nil || !bytes.HasPrefix(least.Key, prefix) || !least.Delete && !visit(least.Key, least.Value) {
			return
		}
		for i := range sources {
			if s := &sources[i]; len(s.entries) > 0 && bytes.Equal(s.entries[0].Key, least.Key) {
				s.entries = s.entries[1:]
			}
		}
	}
}

// pendingFrom returns the last pending write of each key from start on, in order.
func (t *tx) pendingFrom(partitions uint64, space state.Space, prefix, start []byte) (pending []state.Write) {
	for rest := partitions; rest != 0; rest &= rest - 1 {
		for _, w := range slices.Backward(t.batches[bits.TrailingZeros64(rest)].Writes()) {
			if w.Space == space && bytes.HasPrefix(w.Key, prefix) && bytes.Compare(w.Key, start) >= 0 {
				pending = append(pending, w)
			}
		}
	}
	slices.SortStableFunc(pending, func(a, b state.Write) int { return bytes.Compare(a.Key, b.Key) })
	return slices.CompactFunc(pending, func(a, b state.Write) bool { return bytes.Equal(a.Key, b.Key) })
}
