package stores

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/mapstore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The checksums of a checkpoint keep a fuzzer from most of its frames, so their content is fuzzed apart.
func FuzzWrites(f *testing.F) {
	f.Add(AppendWrite(nil, state.Write{Space: state.Replication, Key: []byte("k"), Value: []byte("v")}))
	f.Fuzz(func(t *testing.T, data []byte) {
		writes, err := DecodeWrites(nil, data)
		var again []byte
		for _, w := range writes {
			again = AppendWrite(again, w)
		}
		if second, _ := DecodeWrites(nil, again); err == nil && (len(second) != len(writes) || len(again) > len(data)) {
			t.Errorf("%d writes in %d bytes came back as %d in %d", len(writes), len(data), len(second), len(again))
		}
	})
}

func TestABatchReadsItsOwnWritesUntilTheyAreUndone(t *testing.T) {
	store, b := mapstore.New(), &Batch{}
	store[state.Data]["k"] = "stored"
	expect := func(want string, wanted bool) {
		t.Helper()
		var buffer []byte
		if got, found, err := b.Get(store, state.Data, []byte("k"), &buffer); string(got) != want || found != wanted || err != nil {
			t.Fatalf("got %q, %t, %v; want %q, %t", got, found, err, want, wanted)
		}
	}
	b.Put(state.Replication, []byte("k"), []byte("another space"))
	expect("stored", true)
	b.Put(state.Data, []byte("k"), []byte("first"))
	b.Delete(state.Data, []byte("k"))
	expect("", false)
	b.Truncate(2)
	expect("first", true)
	b.Reset()
	expect("stored", true)
}

func TestAPagerVisitsEveryKeyOnceInOrder(t *testing.T) {
	store := mapstore.New()
	var want, got []string
	for i := range 10 * firstPageKeys {
		key := fmt.Sprintf("%04d", i)
		store[state.Data][key], want = "", append(want, key)
	}
	pager := NewPager(store, state.Data, []byte("0003"))
	for page, _ := pager.Next(); len(page) > 0; page, _ = pager.Next() {
		for _, w := range page {
			got = append(got, string(w.Key))
		}
	}
	if !slices.Equal(got, want[3:]) {
		t.Errorf("got %v", got)
	}
}

func TestASnapshotFailsOnceItsStoreIsClosed(t *testing.T) {
	guarded := Guard(mapstore.New(), nil)
	snapshot, err := guarded.Snapshot()
	if err = errors.Join(err, guarded.Close()); err != nil {
		t.Fatal(err)
	}
	defer snapshot.Release()
	if err := snapshot.Scan(state.Data, nil, nil); !errors.Is(err, ErrClosed) {
		t.Errorf("got %v", err)
	}
}
