package rockskv

import (
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/linxGnu/grocksdb"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// database is what a store and its snapshots share.
type database struct {
	dir      string
	db       *grocksdb.DB
	families []*grocksdb.ColumnFamilyHandle
	counts   counters.Set[event]
}

// describe counts an error, if there is one, and says where it happened.
func (d *database) describe(action string, err error) error {
	if err == nil {
		return nil
	}
	d.counts.Inc(failures)
	return fmt.Errorf("%s RocksDB in %s: %w", action, d.dir, err)
}

type store struct {
	reader
	opener       *Opener
	writeOptions *grocksdb.WriteOptions
	writer       nativeWriter
	encoder      batchEncoder
	// syncing keeps Close from freeing the database under a Sync.
	syncing sync.Mutex
	// failure is the first error of a Write or Sync, or fs.ErrClosed. None succeeds after it: a
	// second fsync can report success for pages that the first one lost.
	failure atomic.Pointer[error]
}

func newStore(opener *Opener, dir string, db *grocksdb.DB, families []*grocksdb.ColumnFamilyHandle) *store {
	shared := &database{dir: dir, db: db, families: families, counts: counters.New[event](eventNames)}
	// By default each batch goes to the log file in one write call, without an fsync.
	writeOptions := grocksdb.NewDefaultWriteOptions()
	return &store{
		reader:       newReader(shared, grocksdb.NewDefaultReadOptions()),
		opener:       opener,
		writeOptions: writeOptions,
		writer:       newNativeWriter(db, writeOptions),
		encoder:      batchEncoder{replicationFamily: families[state.Replication].ID()},
	}
}

func (s *store) Write(writes []state.Write) error {
	if err := s.failed(); err != nil || len(writes) == 0 {
		return err
	}
	batch := s.encoder.encode(writes)
	s.counts.Inc(batches)
	s.counts.Add(batchWrites, len(writes))
	s.counts.Add(batchBytes, len(batch))
	return s.fail("write to", s.writer.write(batch))
}

func (s *store) Sync() error {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if err := s.failed(); err != nil {
		return err
	}
	s.counts.Inc(syncs)
	// With nothing buffered this is SyncWAL, which lets writes go on.
	return s.fail("sync", s.db.FlushWAL(true))
}

func (s *store) Snapshot() (state.Snapshot, error) {
	view := &snapshot{point: s.db.NewSnapshot()}
	options := grocksdb.NewDefaultReadOptions()
	options.SetSnapshot(view.point)
	// Snapshots are read whole, which would push the working set out of the cache.
	options.SetFillCache(false)
	view.reader = newReader(s.database, options)
	return view, nil
}

func (s *store) Close() error {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if s.db == nil {
		return nil
	}
	s.failure.Store(&fs.ErrClosed)
	s.opener.retire(s, s.counts)
	s.options.Destroy()
	s.writeOptions.Destroy()
	for _, family := range s.families {
		family.Destroy()
	}
	s.db.Close()
	s.db = nil
	return nil
}

func (s *store) failed() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *store) fail(action string, err error) error {
	if err == nil {
		return nil
	}
	described := s.describe(action, err)
	s.failure.CompareAndSwap(nil, &described)
	return described
}
