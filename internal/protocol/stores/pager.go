package stores

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// A page starts short, because most scans stop early, and doubles up to these bounds.
const (
	firstPageKeys = 16
	pageKeys      = 4096
	PageBytes     = 256 << 10
)

// Scanner is a store or a snapshot.
type Scanner interface {
	Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error
}

// Pager reads a key space in copied pages, so that no store is held between them.
type Pager struct {
	source Scanner
	space  state.Space
	start  []byte
	keys   int
	done   bool
	page   Batch
}

// NewPager reads a space from start on.
func NewPager(source Scanner, space state.Space, start []byte) *Pager {
	return &Pager{source: source, space: space, start: start}
}

// Next returns the next page, which is empty at the end and valid until the next call.
func (p *Pager) Next() ([]state.Write, error) {
	p.page.Reset()
	if p.done {
		return nil, nil
	}
	p.keys, p.done = min(max(2*p.keys, firstPageKeys), pageKeys), true
	err := p.source.Scan(p.space, p.start, func(key, value []byte) bool {
		p.page.Put(p.space, key, value)
		p.done = len(p.page.writes) < p.keys && p.page.size < PageBytes
		return p.done
	})
	if count := len(p.page.writes); count > 0 {
		p.start = append(slices.Clone(p.page.writes[count-1].Key), 0)
	}
	return p.page.writes, err
}
