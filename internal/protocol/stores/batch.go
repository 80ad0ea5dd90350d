package stores

import (
	"bytes"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	// BatchBytes is the size after which a write batch is closed.
	BatchBytes = 4 << 20
	// WriteOverhead is charged for each write, so that tiny ones are bounded too.
	WriteOverhead = 16
	// MaxCommandWrites bounds what one command writes. It decides outcomes, so all replicas share it.
	MaxCommandWrites = 8 << 20
	// fewWrites are quicker to compare than to index.
	fewWrites    = 8
	batchBuckets = 1 << 13
)

// Batch gathers the writes of a burst, and lets later commands read what earlier ones wrote.
type Batch struct {
	writes []state.Write
	size   int
	arena  []byte
	// The index is built only when something is read, so that a burst of puts pays nothing for it.
	// heads and link.previous hold a write's index plus one.
	heads []int32
	links []link
}

type link struct{ bucket, previous int32 }

// Writes returns the writes in their order. They are valid until Reset.
func (b *Batch) Writes() []state.Write { return b.writes }

// Size returns the bytes charged to the batch.
func (b *Batch) Size() int { return b.size }

// Charge counts work that writes nothing towards closing the batch.
func (b *Batch) Charge(bytes int) { b.size += bytes }

// Put sets a key.
func (b *Batch) Put(space state.Space, key, value []byte) { b.Add(space, false, key, value) }

// Delete removes a key.
func (b *Batch) Delete(space state.Space, key []byte) { b.Add(space, true, key, nil) }

// Add copies one write into the batch.
func (b *Batch) Add(space state.Space, remove bool, key, value []byte) {
	need := len(key) + len(value)
	if len(b.arena)+need > cap(b.arena) {
		// Earlier writes keep the old arena alive.
		b.arena = make([]byte, 0, max(2*cap(b.arena), need, 4<<10))
	}
	start := len(b.arena)
	b.arena = append(append(b.arena, key...), value...)
	middle, end := start+len(key), start+need
	b.writes = append(b.writes, state.Write{
		Space: space, Delete: remove, Key: b.arena[start:middle:middle], Value: b.arena[middle:end:end],
	})
	b.size += need + WriteOverhead
}

func bucketOf(key []byte) int32 { return int32(xxhash.Sum64(key) % batchBuckets) }

// latest returns the last write to a key, or nil.
func (b *Batch) latest(space state.Space, key []byte) *state.Write {
	if len(b.writes) == 0 {
		return nil
	}
	if b.heads == nil {
		b.heads = make([]int32, batchBuckets)
	}
	for i := len(b.links); i < len(b.writes); i++ {
		bucket := bucketOf(b.writes[i].Key)
		b.links = append(b.links, link{bucket, b.heads[bucket]})
		b.heads[bucket] = int32(i + 1)
	}
	for i := b.heads[bucketOf(key)]; i != 0; i = b.links[i-1].previous {
		if w := &b.writes[i-1]; w.Space == space && bytes.Equal(w.Key, key) {
			return w
		}
	}
	return nil
}

// Overwritten reports whether a later write has the key of the one with an index.
func (b *Batch) Overwritten(index int) bool {
	w, later := &b.writes[index], b.writes[index+1:]
	if len(later) > fewWrites {
		return b.latest(w.Space, w.Key) != w
	}
	return slices.ContainsFunc(later, func(other state.Write) bool { return other.Space == w.Space && bytes.Equal(other.Key, w.Key) })
}

// Get reads through the batch into the store. The value lives in the batch or in *buffer.
func (b *Batch) Get(store state.Reader, space state.Space, key []byte, buffer *[]byte) ([]byte, bool, error) {
	if w := b.latest(space, key); w != nil {
		return w.Value, !w.Delete, nil
	}
	value, found, err := store.Get(space, key, (*buffer)[:0])
	if cap(value) > cap(*buffer) {
		*buffer = value
	}
	return value, found, err
}

// Truncate undoes all but the first count writes. Their bytes stay charged to size, since they stay
// in the arena.
func (b *Batch) Truncate(count int) {
	for len(b.links) > count {
		last := b.links[len(b.links)-1]
		b.heads[last.bucket], b.links = last.previous, b.links[:len(b.links)-1]
	}
	b.writes = b.writes[:count]
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	if cap(b.arena) > BatchBytes {
		b.arena = nil
		clear(b.writes)
	}
	b.Truncate(0)
	b.arena, b.size = b.arena[:0], 0
}
