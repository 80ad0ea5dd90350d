package rockskv

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/native"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The keys share prefixes, end on both sides of a word's boundary and of a one-byte length, and
// differ in zero and high bytes. The smallest budget makes flushes and compactions run beside.
func TestMemtableKeepsBytewiseOrderAndTheNewestValue(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	for _, shared := range []int{0, 5, 8, 112} {
		opened, _ := create(t, newOpener(t, 1, 1))
		model := statetest.NewModel()
		for range 6 {
			for range 1 << random.IntN(12) {
				key := []byte(strings.Repeat("p", shared) + strings.Repeat("\x00", random.IntN(12)))
				for range random.IntN(3) {
					key = append(key, "\x00\x01\x7f\x80\xff"[random.IntN(5)])
				}
				value := bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(200))
				statetest.Must(t, model.Write(opened, state.Write{Key: key, Value: value, Delete: random.IntN(8) == 0}))
			}
			var keys []string
			statetest.Must(t, opened.Scan(state.Data, nil, func(key, _ []byte) bool {
				keys = append(keys, string(key))
				return true
			}))
			if !slices.IsSorted(keys) || len(keys) != len(model[state.Data]) {
				t.Fatalf("a scan gave %d keys of %d, or not in order", len(keys), len(model[state.Data]))
			}
			model.Check(t, opened)
		}
	}
}

// Memtables that fill without a read are sorted by radix and flushed unlinked.
func TestUnreadMemtablesKeepOrderAndTheNewestValue(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 8))
	for _, longest := range []int{3, 7, 8, 12} {
		opened, _ := create(t, newOpener(t, 1, 1))
		model := statetest.NewModel()
		for round := range 8 {
			for range 6 {
				writes := make([]state.Write, 500)
				for i := range writes {
					key := []byte("shared")
					for range random.IntN(longest + 1) {
						key = append(key, "\x00\x00\x00\x01\xff"[random.IntN(5)])
					}
					writes[i] = state.Write{Key: key, Value: fmt.Append(nil, random.Uint32()), Delete: random.IntN(8) == 0}
				}
				statetest.Must(t, model.Write(opened, writes...))
			}
			start := "shared" + strings.Repeat("\x00", round)
			var got []string
			statetest.Must(t, opened.Scan(state.Data, []byte(start), func(key, _ []byte) bool {
				got = append(got, string(key))
				return true
			}))
			all := slices.Sorted(maps.Keys(model[state.Data]))
			if first, _ := slices.BinarySearch(all, start); !slices.Equal(got, all[first:]) {
				t.Fatalf("a scan from %q gave %d keys, want %d", start, len(got), len(all)-first)
			}
			model.Check(t, opened)
		}
	}
}

// A full memtable is kept from its flush here, so that a reader gets the walk that the flush would.
func TestAFullMemtableIsWalkedBothWaysAndThenLinked(t *testing.T) {
	opener := newOpener(t, 1, 1)
	families := opener.budget.families(1)
	families[state.Data].Settings += ";min_write_buffer_number_to_merge=3"
	db := native.New(t.TempDir(), opener.cache, families)
	defer db.Close()
	statetest.Must(t, db.Open(nil))
	const keys = 300
	name := func(number int) []byte { return fmt.Appendf(nil, "%04d", number) }
	var encoder batchEncoder
	for i, full := 0, uint64(0); i < keys || full == 0; i++ {
		statetest.Must(t, db.Write(encoder.encode([]state.Write{{Key: name(i * 7 % keys * 2), Value: []byte("value")}})))
		full, _ = db.Property(state.Data, "rocksdb.num-immutable-mem-table")
	}
	walked, linked := db.Latest().Cursor(state.Data), db.Latest().Cursor(state.Data)
	defer walked.Close()
	defer linked.Close()
	for _, cursor := range []*native.Cursor{&walked, &linked} {
		expect := func(move native.Move, key []byte, want int) {
			t.Helper()
			if !cursor.Move(move, key) || !bytes.Equal(cursor.Key, name(want)) {
				t.Fatalf("the cursor is not at %d", want)
			}
		}
		for key := 2; key < 2*keys; key += 2 {
			expect(native.Seek, name(key-1), key)
			expect(native.Previous, nil, key-2)
			expect(native.SeekBack, name(key), key)
		}
		expect(native.Last, nil, 2*keys-2)
		expect(native.Seek, nil, 0)
		if cursor.Move(native.Previous, nil) {
			t.Fatal("there is a key before the first")
		}
	}
}
