package rockskv

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/native"
)

const (
	// A scan that steps over fewer tombstones than this spends longer on starting.
	fewTombstones = 128
	// sweepAfter is how many tombstones scans step over, in all, before a sweep: some milliseconds' work.
	sweepAfter = 16 << 10
	// After a sweep a replica starts no other for restFactor times as long as it took. That bounds the
	// cost to a queue, whose head is always newly deleted.
	restFactor = 4
)

// sweeper compacts the ranges in which scans keep meeting tombstones.
type sweeper struct {
	db     native.DB
	counts counters.Set[event]
	// turn is shared by a replica's stores, and full during a sweep and the rest after it.
	turn chan struct{}
	// wasted counts the tombstones that scans have stepped over since the last sweep ended.
	wasted   atomic.Uint64
	busy     atomic.Bool
	stopping chan struct{}
	running  sync.WaitGroup
}

func newSweeper(db native.DB, turn chan struct{}, counts counters.Set[event]) *sweeper {
	return &sweeper{db: db, counts: counts, turn: turn, stopping: make(chan struct{})}
}

// note takes a scan's cost. The scan that crosses the limit names the range, so a range is chosen about
// as often as it is costly.
func (s *sweeper) note(covered native.Range, skipped uint64) {
	if skipped < fewTombstones || s.wasted.Add(skipped) < sweepAfter || s.busy.Swap(true) {
		return
	}
	keys := native.Range{Space: covered.Space, First: bytes.Clone(covered.First), Last: bytes.Clone(covered.Last)}
	s.running.Go(func() { s.sweep(keys) })
}

func (s *sweeper) sweep(keys native.Range) {
	select {
	case s.turn <- struct{}{}:
	case <-s.stopping:
		return
	}
	defer func() { <-s.turn }()
	start := time.Now()
	s.db.Compact(keys)
	s.wasted.Store(0)
	s.busy.Store(false)
	s.counts.Inc(sweeps)
	select {
	case <-time.After(restFactor * time.Since(start)):
	case <-s.stopping:
	}
}

func (s *sweeper) stop() {
	close(s.stopping)
	s.db.CancelCompact()
	s.running.Wait()
}
