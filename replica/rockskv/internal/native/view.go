package native

/*
#cgo noescape ppaxos_get
#cgo nocallback ppaxos_get
#cgo noescape ppaxos_cursor_move
#cgo nocallback ppaxos_cursor_move
#include "binding.h"
*/
import "C"

import (
	"slices"
	"unsafe"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// View reads a database's latest state, or a snapshot of it.
type View struct {
	db       DB
	snapshot *C.ppaxos_snapshot
}

// Latest returns a view that follows the writes.
func (db DB) Latest() View { return View{db: db} }

// Snapshot returns a fixed view, which must be released.
func (db DB) Snapshot() View { return View{db: db, snapshot: C.ppaxos_snapshot_new(db.c)} }

// Release frees a snapshot.
func (v View) Release() { C.ppaxos_snapshot_free(v.db.c, v.snapshot) }

// Verify reads from the disk, past every cache, each table file that overlaps a range, once for a snapshot.
func (v View) Verify(keys Range) error {
	return v.db.errUnless(C.ppaxos_snapshot_verify(v.db.c, v.snapshot, C.int(keys.Space),
		chars(keys.First), C.size_t(len(keys.First)), keys.last(), C.size_t(len(keys.Last))))
}

// Get appends a key's value to buffer.
func (v View) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	for {
		room := buffer[len(buffer):cap(buffer)]
		value := C.ppaxos_get(v.db.c, v.snapshot, C.int(space), chars(key), C.size_t(len(key)), chars(room), C.size_t(len(room)))
		if length := int(value.length); length <= len(room) {
			return buffer[:len(buffer)+length], bool(value.found), v.db.errUnless(value.ok)
		}
		buffer = slices.Grow(buffer, int(value.length))
	}
}

// Move is a way to move a cursor.
type Move C.ppaxos_move

// The moves. Seek goes to the first key from a given one on, and SeekBack to the last key up to it.
const (
	Seek     Move = C.PPAXOS_SEEK
	SeekBack Move = C.PPAXOS_SEEK_BACK
	Next     Move = C.PPAXOS_NEXT
	Previous Move = C.PPAXOS_PREVIOUS
	Last     Move = C.PPAXOS_LAST
)

// Cursor walks the keys of a family, and must be closed.
type Cursor struct {
	// Key and Value are RocksDB's memory, valid until the next move.
	Key, Value []byte
	// Tombstones counts the deleted keys that the cursor has had to step over.
	Tombstones uint64
	Err        error

	db DB
	c  *C.ppaxos_cursor
}

// Cursor returns a cursor that is at no key.
func (v View) Cursor(space state.Space) Cursor {
	return Cursor{db: v.db, c: C.ppaxos_cursor_new(v.db.c, v.snapshot, C.int(space))}
}

// Move reports whether the cursor is then at a key. Next and Previous need it to be at one before.
func (c *Cursor) Move(move Move, key []byte) bool {
	entry := C.ppaxos_cursor_move(c.db.c, c.c, C.ppaxos_move(move), chars(key), C.size_t(len(key)))
	c.Key = unsafe.Slice((*byte)(unsafe.Pointer(entry.key)), entry.key_length)
	c.Value = unsafe.Slice((*byte)(unsafe.Pointer(entry.value)), entry.value_length)
	c.Tombstones += uint64(entry.tombstones)
	c.Err = c.db.errUnless(entry.ok)
	return bool(entry.valid)
}

// Close frees the cursor.
func (c *Cursor) Close() { C.ppaxos_cursor_free(c.c) }
