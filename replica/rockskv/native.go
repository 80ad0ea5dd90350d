package rockskv

/*
#cgo LDFLAGS: -lrocksdb
#cgo CXXFLAGS: -std=c++17
#cgo noescape ppaxos_write
#cgo nocallback ppaxos_write
#cgo noescape ppaxos_get
#cgo nocallback ppaxos_get
#include <stdlib.h>
#include <string.h>
#include <rocksdb/c.h>

const char *ppaxos_rocksdb_version(void);
void ppaxos_register_memtable(const char *name);

static char *ppaxos_write(rocksdb_t *db, rocksdb_writeoptions_t *options, const char *encoded, size_t length) {
	char *error = NULL;
	rocksdb_writebatch_t *batch = rocksdb_writebatch_create_from(encoded, length);
	rocksdb_write(db, options, batch, &error);
	rocksdb_writebatch_destroy(batch);
	return error;
}

typedef struct {
	char *error;
	int found;
	size_t length;
	// A value that does not fit the caller's room stays pinned at data, for the caller to destroy.
	rocksdb_pinnableslice_t *pinned;
	const char *data;
} ppaxos_value;

static ppaxos_value ppaxos_get(rocksdb_t *db, rocksdb_readoptions_t *options, rocksdb_column_family_handle_t *family,
		const char *key, size_t key_length, char *room, size_t room_length) {
	ppaxos_value value = {0};
	rocksdb_pinnableslice_t *pinned = rocksdb_get_pinned_cf(db, options, family, key, key_length, &value.error);
	if (pinned == NULL) {
		return value;
	}
	value.found = 1;
	const char *data = rocksdb_pinnableslice_value(pinned, &value.length);
	if (value.length > room_length) {
		value.pinned = pinned;
		value.data = data;
		return value;
	}
	if (value.length > 0) {
		memcpy(room, data, value.length);
	}
	rocksdb_pinnableslice_destroy(pinned);
	return value;
}
*/
import "C"

import (
	"errors"
	"reflect"
	"sync"
	"unsafe"

	"github.com/linxGnu/grocksdb"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Version returns the version of the RocksDB library in use.
func Version() string { return C.GoString(C.ppaxos_rocksdb_version()) }

// deferredMemtable registers the memtable in memtable.cc and returns its name for RocksDB's options.
var deferredMemtable = sync.OnceValue(func() string {
	const name = "ppaxos_deferred_list"
	cName := C.CString(name)
	defer C.free(unsafe.Pointer(cName))
	C.ppaxos_register_memtable(cName)
	return name
})

// handleOf returns the C handle inside a grocksdb object, for which grocksdb has no accessor. Its
// own calls cross cgo three times and allocate for each read or write; those here cross once.
func handleOf(object any) unsafe.Pointer {
	return reflect.ValueOf(object).Elem().FieldByName("c").UnsafePointer()
}

// nativeWriter hands encoded batches to a database.
type nativeWriter struct {
	db      *C.rocksdb_t
	options *C.rocksdb_writeoptions_t
}

func newNativeWriter(db *grocksdb.DB, options *grocksdb.WriteOptions) nativeWriter {
	return nativeWriter{db: (*C.rocksdb_t)(handleOf(db)), options: (*C.rocksdb_writeoptions_t)(handleOf(options))}
}

func (w nativeWriter) write(encoded []byte) error {
	return takeError(C.ppaxos_write(w.db, w.options, chars(encoded), C.size_t(len(encoded))))
}

// nativeGetter reads single keys from a database or a snapshot.
type nativeGetter struct {
	db       *C.rocksdb_t
	options  *C.rocksdb_readoptions_t
	families [spaces]*C.rocksdb_column_family_handle_t
}

func newNativeGetter(db *grocksdb.DB, options *grocksdb.ReadOptions, families []*grocksdb.ColumnFamilyHandle) nativeGetter {
	getter := nativeGetter{db: (*C.rocksdb_t)(handleOf(db)), options: (*C.rocksdb_readoptions_t)(handleOf(options))}
	for space := range getter.families {
		getter.families[space] = (*C.rocksdb_column_family_handle_t)(handleOf(families[space]))
	}
	return getter
}

func (g *nativeGetter) get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	room := buffer[len(buffer):cap(buffer)]
	value := C.ppaxos_get(g.db, g.options, g.families[space], chars(key), C.size_t(len(key)), chars(room), C.size_t(len(room)))
	if value.pinned == nil {
		return buffer[:len(buffer)+int(value.length)], value.found != 0, takeError(value.error)
	}
	buffer = append(buffer, unsafe.Slice((*byte)(unsafe.Pointer(value.data)), value.length)...)
	C.rocksdb_pinnableslice_destroy(value.pinned)
	return buffer, true, nil
}

// nothing is what an empty slice points at, since RocksDB asserts that keys are not null.
var nothing C.char

func chars(b []byte) *C.char {
	if len(b) == 0 {
		return &nothing
	}
	return (*C.char)(unsafe.Pointer(&b[0]))
}

func takeError(message *C.char) error {
	if message == nil {
		return nil
	}
	defer C.free(unsafe.Pointer(message))
	return errors.New(C.GoString(message))
}
