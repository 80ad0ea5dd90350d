package rockskv

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/native"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Version returns the version of the RocksDB library in use.
func Version() string { return native.Version() }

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
	// sweeping lets one store at a time sweep its tombstones.
	sweeping chan struct{}

	// mutex keeps a database open while Counters reads it. Nothing slow runs under it.
	mutex sync.Mutex
	// cache is nil after Close.
	cache *native.Cache
	open  map[*store]struct{}
	// retired has the counts of the stores that were closed.
	retired map[string]uint64
}

// NewOpener divides memoryBudget bytes between one block cache and the write buffers of the given
// number of stores. Each store takes at least 512 KiB, whatever the budget.
func NewOpener(memoryBudget int64, stores int) *Opener {
	stores = max(stores, 1)
	divided := divide(memoryBudget, stores)
	return &Opener{
		budget: divided, stores: stores, sweeping: make(chan struct{}, 1), cache: native.NewCache(divided.cache),
		open: map[*store]struct{}{}, retired: map[string]uint64{},
	}
}

// Open is a state.Opener. The error for a missing store wraps fs.ErrNotExist, and that for a damaged
// one state.ErrDamaged.
func (o *Opener) Open(dir string, create bool) (state.Store, error) {
	opened, err := o.openStore(dir, create)
	if err != nil {
		return nil, fmt.Errorf("open RocksDB in %s: %w", dir, withErrno(err))
	}
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.open[opened] = struct{}{}
	return opened, nil
}

func (o *Opener) openStore(dir string, create bool) (_ *store, err error) {
	lock, err := lockDirectory(dir)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, lock.Close())
		}
	}()
	var found *inspect.Survey
	if !create {
		if found, err = survey(dir); err != nil {
			return nil, err
		}
	}
	db, err := o.prepare(dir)
	if err != nil {
		return nil, err
	}
	pinErr := unpinned(func() { err = db.Open(found) })
	var record *syncRecord
	if err = errors.Join(err, pinErr); err == nil {
		record, err = startSyncRecord(lock, db.Synced())
	}
	if err == nil {
		return newStore(o, dir, db, record), nil
	}
	db.Close()
	if !create && !errors.Is(err, state.ErrDamaged) {
		err = errors.Join(err, removeLeftovers(lock))
	}
	return nil, err
}

func (o *Opener) prepare(dir string) (native.DB, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.cache == nil {
		return native.DB{}, fs.ErrClosed
	}
	return native.New(dir, o.cache, o.budget.families(o.stores)), nil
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
		o.cache.Release()
		o.cache = nil
	}
	return nil
}
