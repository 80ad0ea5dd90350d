package engine

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// A page starts short, because most scans stop early, and doubles up to these bounds.
const (
	firstPageKeys = 16
	pageKeys      = 4096
	pageBytes     = 256 << 10
)

type scanner interface {
	Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error
}

// pager reads a key space in copied pages, so that no store is held between them.
type pager struct {
	source scanner
	space  state.Space
	start  []byte
	keys   int
	done   bool
	page   batch
}

// next returns the next page, which is empty at the end and valid until the next call.
func (p *pager) next() ([]state.Write, error) {
	p.page.reset()
	if p.done {
		return nil, nil
	}
	p.keys, p.done = min(max(2*p.keys, firstPageKeys), pageKeys), true
	err := p.source.Scan(p.space, p.start, func(key, value []byte) bool {
		p.page.put(p.space, key, value)
		p.done = len(p.page.writes) < p.keys && p.page.size < pageBytes
		return p.done
	})
	if count := len(p.page.writes); count > 0 {
		p.start = append(slices.Clone(p.page.writes[count-1].Key), 0)
	}
	return p.page.writes, err
}

// source is one sorted input of a scan: pending writes, or a store with a pager to refill it.
type source struct {
	entries []state.Write
	pager   *pager
}

func (t *tx) Scan(start []byte, visit func(key, value []byte) bool) {
	// Pending writes come first, so that they win over the stores on equal keys.
	sources := []source{{entries: t.pendingFrom(start)}}
	for rest := t.held; rest != 0; rest &= rest - 1 {
		store := t.shards[bits.TrailingZeros64(rest)].store.Load()
		sources = append(sources, source{pager: &pager{source: store, space: state.Data, start: start}})
	}
	for {
		var least *state.Write
		for i := range sources {
			s := &sources[i]
			if len(s.entries) == 0 && s.pager != nil && t.err == nil {
				s.entries, t.err = s.pager.next()
			}
			if len(s.entries) > 0 && (least == nil || bytes.Compare(s.entries[0].Key, least.Key) < 0) {
				least = &s.entries[0]
			}
		}
		if t.err != nil || least == nil || !least.Delete && !visit(least.Key, least.Value) {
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
func (t *tx) pendingFrom(start []byte) (pending []state.Write) {
	for rest := t.held; rest != 0; rest &= rest - 1 {
		for _, w := range slices.Backward(t.batches[bits.TrailingZeros64(rest)].writes) {
			if w.Space == state.Data && bytes.Compare(w.Key, start) >= 0 {
				pending = append(pending, w)
			}
		}
	}
	slices.SortStableFunc(pending, func(a, b state.Write) int { return bytes.Compare(a.Key, b.Key) })
	return slices.CompactFunc(pending, func(a, b state.Write) bool { return bytes.Equal(a.Key, b.Key) })
}
