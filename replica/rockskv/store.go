package rockskv

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/native"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// store fails for good after its first error, which db keeps: a second fsync can report success for
// pages that the first one lost.
type store struct {
	dir     string
	db      native.DB
	opener  *Opener
	counts  counters.Set[event]
	encoder batchEncoder
	sweeper *sweeper
	// syncing guards record, and keeps Close from freeing the database under a Sync.
	syncing sync.Mutex
	record  *syncRecord
	closed  atomic.Bool
}

func newStore(opener *Opener, dir string, db native.DB, record *syncRecord) *store {
	counts := counters.New[event](eventNames)
	return &store{
		dir: dir, db: db, opener: opener, counts: counts, record: record, sweeper: newSweeper(db, opener.sweeping, counts),
		encoder: batchEncoder{replicationFamily: db.FamilyID(state.Replication), token: record.Token},
	}
}

// describe counts an error, if there is one, and says where it happened.
func (s *store) describe(action string, err error) error {
	if err == nil {
		return nil
	}
	s.counts.Inc(failures)
	return fmt.Errorf("%s RocksDB in %s: %w", action, s.dir, withErrno(err))
}

// withErrno lets callers recognise a full disk. RocksDB's errors are only text, which has the system's message.
func withErrno(err error) error {
	if strings.Contains(err.Error(), "No space left on device") {
		return fmt.Errorf("%w: %w", syscall.ENOSPC, err)
	}
	return err
}

func (s *store) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	return s.get(s.db.Latest(), space, key, buffer)
}

func (s *store) get(view native.View, space state.Space, key, buffer []byte) ([]byte, bool, error) {
	if s.closed.Load() {
		return buffer, false, fs.ErrClosed
	}
	s.counts.Inc(gets)
	value, found, err := view.Get(space, key, buffer)
	return value, found, s.describe("read", err)
}

func (s *store) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	return s.scan(s.db.Latest(), space, start, visit, func(covered native.Range, skipped uint64) error {
		s.sweeper.note(covered, skipped)
		return nil
	})
}

// scan ends by telling finish which keys it covered, and how many tombstones it stepped over.
func (s *store) scan(view native.View, space state.Space, start []byte, visit func(key, value []byte) bool,
	finish func(covered native.Range, skipped uint64) error,
) error {
	if s.closed.Load() {
		return fs.ErrClosed
	}
	s.counts.Inc(scans)
	cursor := view.Cursor(space)
	defer cursor.Close()
	for at := cursor.Move(native.Seek, start); at && visit(cursor.Key, cursor.Value); {
		at = cursor.Move(native.Next, nil)
	}
	s.counts.Add(tombstones, int(cursor.Tombstones))
	if cursor.Err != nil {
		return s.describe("scan", cursor.Err)
	}
	return s.describe("scan", finish(native.Range{Space: space, First: start, Last: cursor.Key}, cursor.Tombstones))
}

func (s *store) Write(writes []state.Write) error {
	if s.closed.Load() {
		return fs.ErrClosed
	}
	if len(writes) == 0 {
		return nil
	}
	batch := s.encoder.encode(writes)
	s.counts.Inc(batches)
	s.counts.Add(batchWrites, len(writes))
	s.counts.Add(batchBytes, len(batch))
	return s.describe("write to", s.db.Write(batch))
}

func (s *store) Sync() error {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if s.closed.Load() {
		return fs.ErrClosed
	}
	s.counts.Inc(syncs)
	err := s.db.Sync()
	if err == nil {
		err = s.recordProgress()
	}
	return s.describe("sync", err)
}

func (s *store) recordProgress() error {
	err := s.record.advance(s.db.Synced())
	if err != nil {
		s.db.Fail(err)
	}
	return err
}

func (s *store) Close() error {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if s.closed.Swap(true) {
		return nil
	}
	s.sweeper.stop()
	s.opener.retire(s, s.counts)
	var err error
	if s.db.Err() == nil {
		err = s.recordProgress()
	}
	s.db.Close()
	return s.describe("close", errors.Join(err, s.record.close()))
}
