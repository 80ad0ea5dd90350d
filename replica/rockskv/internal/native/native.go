// Package native binds the few parts of RocksDB that a store uses, for versions 7.8 to 9.x. Reads and
// writes cross into C once and allocate nothing.
//
// A database keeps its first error. After it every call fails alike, and no file changes: see guard.h.
package native

/*
#cgo LDFLAGS: -lrocksdb
#cgo CXXFLAGS: -std=c++17 -g0
#cgo noescape ppaxos_write
#cgo nocallback ppaxos_write
#include "binding.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"unsafe"

	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Version returns the version of the RocksDB library in use.
func Version() string { return C.GoString(C.ppaxos_version()) }

// DeferredMemtable registers the memtable in memtable.cc and returns its name for RocksDB's options.
var DeferredMemtable = sync.OnceValue(func() string {
	const name = "ppaxos_deferred_list"
	C.ppaxos_register_memtable(cString(name))
	return name
})

// Cache is a block cache, which lasts until it is released and its databases are closed.
type Cache struct{ c *C.ppaxos_cache }

// NewCache returns a cache of capacity bytes.
func NewCache(capacity int64) *Cache { return &Cache{C.ppaxos_cache_new(C.size_t(capacity))} }

// Usage returns the bytes in use.
func (c *Cache) Usage() uint64 { return uint64(C.ppaxos_cache_usage(c.c)) }

// Release gives up the cache.
func (c *Cache) Release() { C.ppaxos_cache_free(c.c) }

// Family is a column family, with RocksDB's options as text. The first one's also set the database's.
type Family struct{ Name, Settings string }

// DB is a database. Its families are numbered by state.Space.
type DB struct{ c *C.ppaxos_db }

// New prepares a database for Open. It must be closed, whether or not it opens.
func New(dir string, cache *Cache, families []Family) DB {
	db := DB{C.ppaxos_new(cString(dir))}
	for _, family := range families {
		C.ppaxos_add_family(db.c, cache.c, cString(family.Name), cString(family.Settings))
	}
	return db
}

// Open recovers a database from the parts of its files that were found sound. Given nil it creates one.
func (db DB) Open(found *inspect.Survey) error {
	if found != nil {
		for name, length := range found.Lengths {
			C.ppaxos_limit_log(db.c, cString(name), C.uint64_t(length))
		}
		for _, name := range found.Tables {
			C.ppaxos_trust_table(db.c, cString(name))
		}
	}
	return db.errUnless(C.ppaxos_open(db.c, found == nil))
}

// Close frees the database. Nothing else may be using it.
func (db DB) Close() { C.ppaxos_free(db.c) }

func (db DB) errUnless(ok C.bool) error {
	if ok {
		return nil
	}
	return db.Err()
}

// Err returns the first error, if there has been one.
func (db DB) Err() error {
	var damage C.bool
	switch why := C.ppaxos_failure(db.c, &damage); {
	case why == nil:
		return nil
	case bool(damage):
		return fmt.Errorf("%w: %s", state.ErrDamaged, inspect.NameTables(C.GoString(why)))
	default:
		return errors.New(C.GoString(why))
	}
}

// Fail stops the database for an error that was found outside it.
func (db DB) Fail(err error) {
	why := strings.TrimPrefix(err.Error(), state.ErrDamaged.Error()+": ")
	C.ppaxos_fail(db.c, cString(why), C.bool(errors.Is(err, state.ErrDamaged)))
}

// FamilyID returns the number that write batches use for a family.
func (db DB) FamilyID(space state.Space) uint32 {
	return uint32(C.ppaxos_family_id(db.c, C.int(space)))
}

// Property returns one of RocksDB's numeric properties.
func (db DB) Property(space state.Space, name string) (uint64, bool) {
	var value C.uint64_t
	known := C.ppaxos_property(db.c, C.int(space), cString(name), &value)
	return uint64(value), bool(known)
}

// Write applies an encoded write batch. Calls do not overlap.
func (db DB) Write(batch []byte) error {
	return db.errUnless(C.ppaxos_write(db.c, chars(batch), C.size_t(len(batch))))
}

// Sync makes the log durable, and lets writes go on meanwhile.
func (db DB) Sync() error { return db.errUnless(C.ppaxos_sync(db.c)) }

// Synced returns how much has been fsynced. The files' names may not be durable yet.
func (db DB) Synced() inspect.Progress {
	synced := C.ppaxos_get_synced(db.c)
	return inspect.Progress{
		Log: uint64(synced.log), LogLength: uint64(synced.log_length),
		Manifest: uint64(synced.manifest), ManifestLength: uint64(synced.manifest_length), ManifestHash: uint64(synced.manifest_hash),
	}
}

// KeepingFiles runs work while RocksDB removes none of the files that it stops needing.
func (db DB) KeepingFiles(work func() error) error {
	C.ppaxos_keep_files(db.c)
	defer C.ppaxos_release_files(db.c)
	return work()
}

// Range is the keys from First to Last, both included. A nil Last is the end of the family.
type Range struct {
	Space       state.Space
	First, Last []byte
}

func (r Range) last() *C.char {
	if r.Last == nil {
		return nil
	}
	return chars(r.Last)
}

// Compact rewrites a range without the tombstones that no snapshot needs. Later calls report its errors.
func (db DB) Compact(keys Range) {
	C.ppaxos_compact(db.c, C.int(keys.Space), chars(keys.First), C.size_t(len(keys.First)), keys.last(), C.size_t(len(keys.Last)))
}

// CancelCompact ends a call of Compact early, and every later one.
func (db DB) CancelCompact() { C.ppaxos_cancel_compaction(db.c) }

// cString returns text for C to read during one call.
func cString(text string) *C.char { return chars(append([]byte(text), 0)) }

// nothing is what an empty slice points at, since RocksDB asserts that keys are not null.
var nothing C.char

func chars(b []byte) *C.char {
	if len(b) == 0 {
		return &nothing
	}
	return (*C.char)(unsafe.Pointer(&b[0]))
}
