package statetest

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Model is what a store should hold, by space.
type Model [2]map[string]string

// NewModel returns an empty Model.
func NewModel() Model { return Model{{}, {}} }

// Clone returns a copy that later writes do not change.
func (m Model) Clone() Model { return Model{maps.Clone(m[0]), maps.Clone(m[1])} }

// Equal reports whether both hold the same.
func (m Model) Equal(other Model) bool {
	return maps.Equal(m[0], other[0]) && maps.Equal(m[1], other[1])
}

// Write makes the writes in store and, if that succeeds, in the model. It then spoils their memory,
// which the store must not have kept.
func (m Model) Write(store state.Store, writes ...state.Write) error {
	err := store.Write(writes)
	if err == nil {
		m.apply(writes)
	}
	for _, write := range writes {
		clear(write.Key)
		clear(write.Value)
	}
	return err
}

func (m Model) apply(writes []state.Write) {
	for _, write := range writes {
		if write.Delete {
			delete(m[write.Space], string(write.Key))
		} else {
			m[write.Space][string(write.Key)] = string(write.Value)
		}
	}
}

// Read returns all that reader holds.
func Read(t testing.TB, reader state.Reader) Model {
	t.Helper()
	held := NewModel()
	for space := range held {
		Must(t, reader.Scan(state.Space(space), nil, func(key, value []byte) bool {
			held[space][string(key)] = string(value)
			return true
		}))
	}
	return held
}

// Check fails the test unless scans and gets of reader both show the model.
func (m Model) Check(t testing.TB, reader state.Reader) {
	t.Helper()
	if held := Read(t, reader); !m.Equal(held) {
		t.Fatalf("a scan shows other contents: %d and %d keys, want %d and %d", len(held[0]), len(held[1]), len(m[0]), len(m[1]))
	}
	for space, contents := range m {
		for key := range contents {
			m.checkGet(t, reader, state.Space(space), key)
		}
	}
}

func (m Model) checkGet(t testing.TB, reader state.Reader, space state.Space, key string) {
	t.Helper()
	want, exists := m[space][key]
	// Some values fit the buffer's spare room and some do not.
	got, found, err := reader.Get(space, []byte(key), append(make([]byte, 0, 16), "kept"...))
	if err != nil || found != exists || string(got) != "kept"+want {
		t.Fatalf("Get(%d, %.20q) = %.20q, %v, %v; want %.20q, %v", space, key, got, found, err, "kept"+want, exists)
	}
}

func (m Model) checkPage(t testing.TB, reader state.Reader, space state.Space, start string, limit int) {
	t.Helper()
	want := slices.Sorted(maps.Keys(m[space]))
	first, _ := slices.BinarySearch(want, start)
	want = want[first:min(first+limit, len(want))]
	var got []string
	Must(t, reader.Scan(space, []byte(start), func(key, _ []byte) bool {
		got = append(got, string(key))
		return len(got) < limit
	}))
	if !slices.Equal(got, want) {
		t.Fatalf("Scan(%d, %q) = %q, want %q", space, start, got, want)
	}
}

// RandomWrites returns a batch over few keys, so that it overwrites and deletes, also within itself.
func RandomWrites(random *rand.Rand) []state.Write {
	writes := make([]state.Write, 1+random.IntN(12))
	for i := range writes {
		writes[i] = state.Write{Space: state.Space(random.IntN(2)), Key: []byte(randomKey(random)), Delete: random.IntN(4) == 0}
		if !writes[i].Delete {
			writes[i].Value = bytes.Repeat(fmt.Appendf(nil, "%03d", random.IntN(1000)), []int{0, 1, 4, 5, 60}[random.IntN(5)])
		}
	}
	return writes
}

func randomKey(random *rand.Rand) string {
	key := make([]byte, random.IntN(4))
	for i := range key {
		key[i] = "\x00a\x80\xff"[random.IntN(4)]
	}
	return string(key)
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
