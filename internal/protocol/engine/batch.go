package engine

import (
	"bytes"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	// batchBytes is the size after which a write batch is closed.
	batchBytes = 4 << 20
	// writeOverhead is charged for each write, so that tiny ones are bounded too.
	writeOverhead = 16
	batchBuckets  = 1 << 13
)

// batch gathers the writes of a burst, and lets later commands read what earlier ones wrote.
type batch struct {
	writes []state.Write
	size   int
	arena  []byte
	// The index is built only when something is read, so that a burst of puts pays nothing for it.
	// heads and link.previous hold a write's index plus one.
	heads []int32
	links []link
}

type link struct{ bucket, previous int32 }

func (b *batch) put(space state.Space, key, value []byte) { b.add(space, false, key, value) }
func (b *batch) delete(space state.Space, key []byte)     { b.add(space, true, key, nil) }

func (b *batch) add(space state.Space, remove bool, key, value []byte) {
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
	b.size += need + writeOverhead
}

func bucketOf(key []byte) int32 { return int32(xxhash.Sum64(key) % batchBuckets) }

// latest returns the last write to a key, or nil.
func (b *batch) latest(space state.Space, key []byte) *state.Write {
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

// get reads through the batch into the store. The value lives in the batch or in *buffer.
func (b *batch) get(store state.Reader, space state.Space, key []byte, buffer *[]byte) ([]byte, bool, error) {
	if w := b.latest(space, key); w != nil {
		return w.Value, !w.Delete, nil
	}
	value, found, err := store.Get(space, key, (*buffer)[:0])
	if cap(value) > cap(*buffer) {
		*buffer = value
	}
	return value, found, err
}

// truncate undoes all but the first count writes. Their bytes stay charged to size, since they stay
// in the arena.
func (b *batch) truncate(count int) {
	for len(b.links) > count {
		last := b.links[len(b.links)-1]
		b.heads[last.bucket], b.links = last.previous, b.links[:len(b.links)-1]
	}
	b.writes = b.writes[:count]
}

func (b *batch) reset() {
	if cap(b.arena) > batchBytes {
		b.arena = nil
		clear(b.writes)
	}
	b.truncate(0)
	b.arena, b.size = b.arena[:0], 0
}
