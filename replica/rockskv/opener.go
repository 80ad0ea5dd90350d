// Package rockskv is the key-value application on RocksDB: its state machine, and a state.Store
// with one database for each partition. It needs cgo.
//
// The default column family holds the state machine's keys exactly as they were written, so
// RocksDB's own tools read them.
package rockskv

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/linxGnu/grocksdb"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Machine is the key-value state machine, whose client is package proposer/kv. It runs on any store.
type Machine struct{}

// Apply implements state.Machine.
func (Machine) Apply(tx state.Tx, command, reply []byte) []byte {
	return kvcmd.Machine{}.Apply(tx, command, reply)
}

// Opener opens the stores of one replica, which share a memory budget. It is safe for concurrent use.
type Opener struct {
	budget budget
	stores int

	// mutex keeps a database open while Counters reads it. Nothing slow runs under it.
	mutex sync.Mutex
	// cache is nil after Close.
	cache *grocksdb.Cache
	open  map[*store]struct{}
	// retired has the counts of the stores that were closed.
	retired map[string]uint64
}

// NewOpener divides memoryBudget bytes between one block cache and the write buffers of the given
// number of stores. Each store takes at least 512 KiB, whatever the budget.
func NewOpener(memoryBudget int64, stores int) *Opener {
	stores = max(stores, 1)
	divided := divide(memoryBudget, stores)
	cacheOptions := grocksdb.NewLRUCacheOptions()
	defer cacheOptions.Destroy()
	cacheOptions.SetCapacity(uint(divided.cache))
	// Few shards, so that each has room for the largest values and filters.
	cacheOptions.SetNumShardBits(3)
	return &Opener{
		budget: divided, stores: stores, cache: grocksdb.NewLRUCacheWithOptions(cacheOptions),
		open: map[*store]struct{}{}, retired: map[string]uint64{},
	}
}

// Open is a state.Opener. The error for a missing store wraps fs.ErrNotExist.
func (o *Opener) Open(dir string, create bool) (state.Store, error) {
	opened, err := o.openStore(dir, create)
	if err != nil {
		return nil, fmt.Errorf("open RocksDB in %s: %w", dir, err)
	}
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.open[opened] = struct{}{}
	return opened, nil
}

func (o *Opener) openStore(dir string, create bool) (*store, error) {
	// RocksDB would leave its lock and log files in a directory that has no database.
	if _, err := os.Stat(filepath.Join(dir, "CURRENT")); err != nil && !create {
		return nil, err
	}
	options, err := o.familyOptions(create)
	defer func() {
		for _, family := range options {
			family.Destroy()
		}
	}()
	if err != nil {
		return nil, err
	}
	var opened *store
	pinErr := unpinned(func() {
		var db *grocksdb.DB
		var families []*grocksdb.ColumnFamilyHandle
		db, families, err = grocksdb.OpenDbColumnFamilies(options[state.Data], dir, []string{"default", replicationFamily}, options)
		if err == nil {
			opened = newStore(o, dir, db, families)
		}
	})
	if pinErr != nil && opened != nil {
		err = opened.Close()
	}
	return opened, errors.Join(err, pinErr)
}

func (o *Opener) familyOptions(create bool) (options []*grocksdb.Options, err error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.cache == nil {
		return nil, fs.ErrClosed
	}
	for space := range spaces {
		family, err := newOptions(o.budget.settings(space, o.stores), o.cache, create)
		if err != nil {
			return options, err
		}
		options = append(options, family)
	}
	return options, nil
}

// retire takes a store that is about to close out of Counters.
func (o *Opener) retire(closing *store, counts counters.Set[event]) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	delete(o.open, closing)
	counts.AddTo(o.retired)
}

// Close gives up the cache, which is freed when the last store has closed too.
func (o *Opener) Close() error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.cache != nil {
		o.cache.Destroy()
		o.cache = nil
	}
	return nil
}
