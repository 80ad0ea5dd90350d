package datadir

import (
	"os"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Watchdog looks after the data directory and then each log's shard. The caller starts it.
func (s *Storage) Watchdog() *Watchdog {
	s.watching.Do(func() {
		var paths []string
		for _, dir := range s.directories() {
			paths = append(paths, dir.path)
		}
		s.watchdog = NewWatchdog(paths...)
	})
	return s.watchdog
}

func (s *Storage) dataDisk() *Disk { return s.Watchdog().Disk(0) }

func (s *Storage) disk(log int) *Disk { return s.Watchdog().Disk(1 + log) }

// watchedStore times a store's writes and fsyncs, and shows its operations to the watchdog.
type watchedStore struct {
	state.Store
	disk          *Disk
	writes, syncs *latency.Histogram
}

func (s *Storage) watched(log int, store state.Store) state.Store {
	return &watchedStore{Store: store, disk: s.disk(log), writes: &s.writes, syncs: &s.syncs}
}

func (w *watchedStore) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	defer w.disk.Begin(Reading).End()
	return w.Store.Get(space, key, buffer)
}

func (w *watchedStore) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	defer w.disk.Begin(scanning).End()
	return w.Store.Scan(space, start, visit)
}

func (w *watchedStore) Write(writes []state.Write) error {
	defer w.disk.Begin(Writing).End()
	start := time.Now()
	err := w.Store.Write(writes)
	w.writes.Observe(time.Since(start))
	return err
}

func (w *watchedStore) Sync() error {
	defer w.disk.Begin(Syncing).End()
	start := time.Now()
	err := w.Store.Sync()
	took := time.Since(start)
	w.syncs.Observe(took)
	w.disk.Synced(took)
	return err
}

func (w *watchedStore) Close() error {
	defer w.disk.Begin(Bulk).End()
	return w.Store.Close()
}

func (w *watchedStore) Snapshot() (state.Snapshot, error) {
	defer w.disk.Begin(Reading).End()
	snapshot, err := w.Store.Snapshot()
	if err != nil {
		return nil, err
	}
	return watchedSnapshot{snapshot, w.disk}, nil
}

type watchedSnapshot struct {
	state.Snapshot
	disk *Disk
}

func (w watchedSnapshot) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	defer w.disk.Begin(readingCut).End()
	return w.Snapshot.Scan(space, start, visit)
}

type watchedFile struct {
	*os.File
	disk *Disk
}

func (w watchedFile) ReadAt(data []byte, offset int64) (int, error) {
	defer w.disk.Begin(Reading).End()
	return w.File.ReadAt(data, offset)
}

func (w watchedFile) WriteAt(data []byte, offset int64) (int, error) {
	defer w.disk.Begin(Writing).End()
	return w.File.WriteAt(data, offset)
}
