package rockskv

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"

	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/native"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// snapshot's scans also check the files, because what they return may come from memory while the copy
// on the disk rots.
type snapshot struct {
	store       *store
	view        native.View
	inspectOnce func() error
	released    bool
}

func (s *store) Snapshot() (state.Snapshot, error) {
	if s.closed.Load() {
		return nil, fs.ErrClosed
	}
	return &snapshot{store: s, view: s.db.Snapshot(), inspectOnce: sync.OnceValue(s.inspect)}, nil
}

func (s *snapshot) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	return s.store.get(s.view, space, key, buffer)
}

func (s *snapshot) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	return s.store.scan(s.view, space, start, visit, func(covered native.Range, _ uint64) error {
		if err := s.inspectOnce(); err != nil {
			return err
		}
		return s.view.Verify(covered)
	})
}

func (s *snapshot) Release() {
	if !s.released {
		s.released = true
		s.view.Release()
	}
}

// inspect checks the files of a store that is open, as opening it again would.
func (s *store) inspect() error {
	// Sync overwrites the record, and a read beside that could see half of each.
	s.syncing.Lock()
	synced, err := inspect.ReadSynced(s.dir)
	if err == nil && synced != s.record.Synced {
		err = fmt.Errorf("%w: %s is missing, or is not the one that this store wrote", state.ErrDamaged, filepath.Join(s.dir, inspect.SyncedFile))
	}
	s.syncing.Unlock()
	if err == nil {
		err = s.db.KeepingFiles(func() error {
			_, err := inspect.Store(s.dir, synced)
			return err
		})
	}
	if err != nil {
		s.db.Fail(err)
	}
	return s.db.Err()
}
