// Package filestore is a state.Store in pure Go. It holds a partition in memory and logs every
// write to one checksummed file, which it compacts in the background. The data must fit in memory.
package filestore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	// defaultSlack is how far the file may pass twice its live data before it is compacted.
	defaultSlack = 16 << 20
	// largestKeptRecord bounds the buffer that is kept from one Write to the next.
	largestKeptRecord = 1 << 20
)

type store struct {
	*table
	dir    directory
	slack  int64
	record []byte

	// syncing is held across each fsync, and taken before appending, which never waits for one.
	syncing, appending sync.Mutex
	// log changes under both locks, synced under syncing, and length under appending.
	log    file
	synced int64
	length atomic.Int64

	// failure is the first error, or fs.ErrClosed. No Write or Sync succeeds after it.
	failure    atomic.Pointer[error]
	compacting atomic.Bool
	compactor  sync.WaitGroup
}

// Open is a state.Opener. The error for a missing store wraps fs.ErrNotExist, and that for a damaged
// one state.ErrDamaged. A whole file that is older or another store's is for the replica to notice.
func Open(dir string, create bool) (state.Store, error) {
	opened, err := open(directory{path: dir, openFile: openOSFile}, create, defaultSlack)
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	return opened, nil
}

func open(dir directory, create bool, slack int64) (*store, error) {
	if create {
		if err := dir.createEmpty(); err != nil {
			return nil, err
		}
	}
	log, err := dir.open(fileName, os.O_RDWR)
	if errors.Is(err, fs.ErrNotExist) && dir.hasDraft() {
		err = damage("is missing")
	}
	if err != nil {
		return nil, err
	}
	s := &store{table: newTable(), dir: dir, slack: slack, log: log}
	// The draft goes even if recovery fails, since it may be what filled the disk.
	if s.synced, err = recoverFile(log, s.table); !errors.Is(err, state.ErrDamaged) {
		err = errors.Join(err, dir.removeDraft())
	}
	if err == nil {
		err = dir.sync()
	}
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	s.length.Store(s.synced)
	return s, nil
}

func (s *store) Write(writes []state.Write) error {
	if err := s.failed(); err != nil || len(writes) == 0 {
		return err
	}
	record := startRecord(s.record)
	for i := range writes {
		record = appendWrite(record, &writes[i])
	}
	if cap(record) <= largestKeptRecord {
		s.record = record
	}
	if err := sealRecord(record); err != nil {
		return s.fail(err)
	}
	if err := s.append(record); err != nil {
		return s.fail(err)
	}
	s.apply(writes)
	if !s.compacting.Load() && s.length.Load() > 2*s.liveBytes+s.slack {
		s.startCompaction()
	}
	return nil
}

func (s *store) append(record []byte) error {
	s.appending.Lock()
	defer s.appending.Unlock()
	if _, err := s.log.WriteAt(record, s.length.Load()); err != nil {
		return err
	}
	s.length.Add(int64(len(record)))
	return nil
}

func (s *store) Sync() error {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if err := s.failed(); err != nil {
		return err
	}
	return s.fail(s.syncLocked())
}

func (s *store) syncLocked() error {
	length := s.length.Load()
	if length == s.synced {
		return nil
	}
	if err := s.log.Sync(); err != nil {
		return err
	}
	s.synced = length
	return writeHeader(s.log, length)
}

func (s *store) Close() error {
	if errors.Is(s.failed(), fs.ErrClosed) {
		return nil
	}
	s.failure.Store(&fs.ErrClosed)
	s.compactor.Wait()
	s.syncing.Lock()
	defer s.syncing.Unlock()
	return s.log.Close()
}

func (s *store) failed() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// fail records an error, if there is one, and returns it with the store's name.
func (s *store) fail(err error) error {
	if err == nil {
		return nil
	}
	named := fmt.Errorf("store in %s: %w", s.dir.path, err)
	s.failure.CompareAndSwap(nil, &named)
	return named
}
