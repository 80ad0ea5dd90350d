package stores

import (
	"errors"
	"sync"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// ErrClosed is the error of a use that came after Close.
var ErrClosed = errors.New("the store is closed")

// Guarded keeps the promises that state.Store makes to its implementations, although two workers,
// a syncer and the readers of snapshots share the store and it may be closed under them.
type Guarded struct {
	inner    state.Store
	onDamage func(error)
	// calls serialises everything but Sync and the reading of snapshots.
	calls     sync.Mutex
	snapshots []*Snapshot
	// life is held for reading by those two, and for writing to close.
	life   sync.RWMutex
	closed bool
}

// Guard takes over an open store. Whichever use of it finds damage calls onDamage, before the store can be closed.
func Guard(inner state.Store, onDamage func(error)) *Guarded {
	return &Guarded{inner: inner, onDamage: onDamage}
}

func (g *Guarded) watch(err error) error {
	if err != nil && errors.Is(err, state.ErrDamaged) {
		g.onDamage(err)
	}
	return err
}

// Closed reports whether Close has been called. Only the goroutine that would close the store may ask.
func (g *Guarded) Closed() bool { return g.closed }

// Sync implements state.Store. The caller keeps the store open, as WhileOpen does.
func (g *Guarded) Sync() error { return g.watch(g.inner.Sync()) }

// Get implements state.Reader.
func (g *Guarded) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	g.calls.Lock()
	defer g.calls.Unlock()
	value, found, err := g.inner.Get(space, key, buffer)
	return value, found, g.watch(err)
}

// Scan implements state.Reader.
func (g *Guarded) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	g.calls.Lock()
	defer g.calls.Unlock()
	return g.watch(g.inner.Scan(space, start, visit))
}

// Write implements state.Store.
func (g *Guarded) Write(writes []state.Write) error {
	g.calls.Lock()
	defer g.calls.Unlock()
	return g.watch(g.inner.Write(writes))
}

// WhileOpen runs use unless the store is closed, and keeps it open meanwhile.
func (g *Guarded) WhileOpen(use func() error) error {
	g.life.RLock()
	defer g.life.RUnlock()
	if g.closed {
		return ErrClosed
	}
	return use()
}

// Snapshot returns a view that later writes do not change.
func (g *Guarded) Snapshot() (*Snapshot, error) {
	g.calls.Lock()
	defer g.calls.Unlock()
	inner, err := g.inner.Snapshot()
	if err != nil {
		return nil, g.watch(err)
	}
	snapshot := &Snapshot{store: g, inner: inner}
	g.snapshots = append(g.snapshots, snapshot)
	return snapshot, nil
}

// Close releases the snapshots and closes the store, once.
func (g *Guarded) Close() error {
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

// Snapshot fails, rather than crashes, once its store is closed.
type Snapshot struct {
	store *Guarded
	inner state.Snapshot
}

// Scan keeps the store open, so visit must be quick.
func (s *Snapshot) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	return s.store.WhileOpen(func() error { return s.store.watch(s.inner.Scan(space, start, visit)) })
}

// Release frees the snapshot.
func (s *Snapshot) Release() {
	// A closed store has released its snapshots already.
	_ = s.store.WhileOpen(func() error {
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
