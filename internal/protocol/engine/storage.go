package engine

import (
	"errors"
	"io"
	"sync"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// ErrMissing is wrapped by the error for a store that should exist and does not.
var ErrMissing = errors.New("data is missing")

var errClosed = errors.New("the store is closed")

// Storage is a replica's disks. A log's store is replaced by building its next generation and then
// naming that in the identity record. Several goroutines use a Storage.
type Storage interface {
	// ReadIdentity returns nil when there is no record.
	ReadIdentity() ([]byte, error)
	// WriteIdentity replaces the record atomically and durably.
	WriteIdentity(record []byte) error
	// Open opens a generation of a log's store. With create set it makes it new and empty, durably.
	Open(log int, generation uint64, create bool) (state.Store, error)
	// Prune removes every other generation of a log's store.
	Prune(log int, keep uint64) error
	// Spill returns an empty scratch file.
	Spill(log int) (SpillFile, error)
}

// SpillFile is gone after Close or a crash.
type SpillFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// guardedStore keeps the promises that state.Store makes to its implementations, although two workers,
// a syncer and the readers of snapshots share the store and it may be closed under them.
type guardedStore struct {
	inner      state.Store
	generation uint64
	// calls serialises everything but Sync and the reading of snapshots.
	calls     sync.Mutex
	snapshots []*guardedSnapshot
	// life is held for reading by those two, and for writing to close.
	life   sync.RWMutex
	closed bool
}

func (g *guardedStore) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	g.calls.Lock()
	defer g.calls.Unlock()
	return g.inner.Get(space, key, buffer)
}

func (g *guardedStore) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	g.calls.Lock()
	defer g.calls.Unlock()
	return g.inner.Scan(space, start, visit)
}

func (g *guardedStore) write(writes []state.Write) error {
	g.calls.Lock()
	defer g.calls.Unlock()
	return g.inner.Write(writes)
}

// whileOpen runs use unless the store is closed, and keeps it open meanwhile.
func (g *guardedStore) whileOpen(use func() error) error {
	g.life.RLock()
	defer g.life.RUnlock()
	if g.closed {
		return errClosed
	}
	return use()
}

func (g *guardedStore) snapshot() (*guardedSnapshot, error) {
	g.calls.Lock()
	defer g.calls.Unlock()
	inner, err := g.inner.Snapshot()
	if err != nil {
		return nil, err
	}
	snapshot := &guardedSnapshot{store: g, inner: inner}
	g.snapshots = append(g.snapshots, snapshot)
	return snapshot, nil
}

func (g *guardedStore) close() error {
	g.life.Lock()
	defer g.life.Unlock()
	if g.closed {
		return nil
	}
	g.closed = true
	for _, snapshot := range g.snapshots {
		snapshot.inner.Release()
	}
	return g.inner.Close()
}

// guardedSnapshot fails, rather than crashes, once its store is closed.
type guardedSnapshot struct {
	store *guardedStore
	inner state.Snapshot
}

// Scan keeps the store open, so visit must be quick.
func (s *guardedSnapshot) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	return s.store.whileOpen(func() error { return s.inner.Scan(space, start, visit) })
}

func (s *guardedSnapshot) release() {
	// A closed store has released its snapshots already.
	_ = s.store.whileOpen(func() error {
		s.store.calls.Lock()
		defer s.store.calls.Unlock()
		for i, known := range s.store.snapshots {
			if known == s {
				s.store.snapshots = append(s.store.snapshots[:i], s.store.snapshots[i+1:]...)
				s.inner.Release()
				break
			}
		}
		return nil
	})
}
