package annex

import (
	"errors"
	"fmt"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/mapstore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// countingStore is what lies below the filter.
type countingStore struct {
	state.Store
	reads, scans, longestScan int
	scanErr                   error
}

func (c *countingStore) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	c.reads++
	return c.Store.Get(space, key, buffer)
}

func (c *countingStore) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	if c.scans++; c.scanErr != nil {
		return c.scanErr
	}
	visited := 0
	return c.Store.Scan(space, start, func(key, value []byte) bool {
		visited++
		c.longestScan = max(c.longestScan, visited)
		return visit(key, value)
	})
}

type rig struct {
	t     *testing.T
	below *countingStore
	store state.Store
	asked int
}

// newRig starts with so many keys of the group "old", which the filter has not seen written.
func newRig(t *testing.T, old int) *rig {
	below := &countingStore{Store: mapstore.New()}
	r := &rig{t: t, below: below, store: below}
	r.write("old", old, false)
	r.store = Filter(below)
	return r
}

func keyOf(group string, i int) []byte { return fmt.Appendf(nil, "%s%s:%d", filteredPrefix, group, i) }

func (r *rig) write(group string, count int, remove bool) {
	writes := make([]state.Write, count)
	for i := range writes {
		writes[i] = state.Write{Space: state.Replication, Key: keyOf(group, i), Delete: remove}
	}
	if err := r.store.Write(writes); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) require(group string, count int, want bool) {
	r.t.Helper()
	for i := range count {
		if _, found, err := r.store.Get(state.Replication, keyOf(group, i), nil); found != want || err != nil {
			r.t.Fatalf("key %d of %s: found %t, %v", i, group, found, err)
		}
	}
}

// miss asks for keys that never existed, and returns the reads that this cost.
func (r *rig) miss(count int) int {
	before := r.below.reads
	r.asked++
	r.require(fmt.Sprint("never", r.asked), count, false)
	return r.below.reads - before
}

func TestTheFilterHidesNoKey(t *testing.T) {
	r := newRig(t, 5000)
	// These are written before the scan, behind its cursor, and after its end.
	const rounds = 20
	for round := range rounds {
		r.write(fmt.Sprint("new", round), 10, false)
		r.miss(100)
	}
	if reads := r.miss(1000); reads > 10 || r.below.scans < 3 || r.below.longestScan > stepBytes/keyOverhead {
		t.Errorf("1000 misses took %d reads, after %d steps of up to %d keys", reads, r.below.scans, r.below.longestScan)
	}
	r.require("old", 5000, true)
	for round := range rounds {
		r.require(fmt.Sprint("new", round), 10, true)
	}
}

func TestTheFilterRecoversFromKeysThatCameAndWent(t *testing.T) {
	r := newRig(t, 1)
	r.miss(1000)
	for round := range 150 {
		r.write(fmt.Sprint(round), 1000, false)
		r.write(fmt.Sprint(round), 1000, true)
	}
	if reads := r.miss(1000); reads < 300 {
		t.Fatalf("the filter is not full: 1000 misses took %d reads", reads)
	}
	r.miss(20_000)
	if reads := r.miss(10_000); reads != 0 || r.below.scans != 2 {
		t.Errorf("misses took %d reads after %d scans", reads, r.below.scans)
	}
	r.require("old", 1, true)
}

func TestAFilterGrowsWithItsKeys(t *testing.T) {
	const keys = 100_000
	filter, errs := newBloom(keys, 1), 0
	for i := range keys {
		filter.add(xxhash.Sum64(keyOf("added", i)))
	}
	for i := range keys {
		if !filter.lacks(xxhash.Sum64(keyOf("other", i))) {
			errs++
		}
	}
	if largest := len(newBloom(1<<30, 1).words); errs > keys/1000 || largest != mostWords {
		t.Errorf("it erred for %d keys, and the largest has %d words", errs, largest)
	}
}

func TestAFailedScanMakesNoFilter(t *testing.T) {
	r := newRig(t, 10)
	r.below.scanErr = state.ErrDamaged
	r.miss(stepDebt/wastedRead - 1)
	if _, _, err := r.store.Get(state.Replication, keyOf("never", 0), nil); !errors.Is(err, state.ErrDamaged) {
		t.Errorf("the read gave %v", err)
	}
	r.require("old", 10, true)
}
