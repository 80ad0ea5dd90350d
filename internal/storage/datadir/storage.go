package datadir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	identityFile = "identity"
	syncedFile   = "synced"
)

// Storage is an engine.Storage on a replica's directories:
//
//	DATA_DIR/stamp.json, identity, synced
//	DATA_DIR/extra/             the extra log's shard
//	SHARD/stamp.json, store-N/  one store for each generation N
type Storage struct {
	data *directory
	// shards is indexed by log.
	shards        []*directory
	opener        state.Opener
	writes, syncs latency.Histogram
	watching      sync.Once
	watchdog      *Watchdog
}

// ReadIdentity returns the identity record, or nil if there has never been one.
func (s *Storage) ReadIdentity() ([]byte, error) {
	defer s.dataDisk().Begin(Reading).End()
	if err := s.data.stillThere(); err != nil {
		return nil, err
	}
	record, err := s.readIfPresent(identityFile)
	if record == nil && err == nil && s.data.stamp.InUse {
		return nil, fmt.Errorf("%s: %w", s.Where(engine.IdentityFile, 0), engine.ErrMissing)
	}
	return record, err
}

func (s *Storage) readIfPresent(name string) ([]byte, error) {
	content, err := os.ReadFile(filepath.Join(s.data.path, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return content, err
}

// ReadSynced returns the record of what has been fsynced, or nil if there is none.
func (s *Storage) ReadSynced() ([]byte, error) {
	defer s.dataDisk().Begin(Reading).End()
	return s.readIfPresent(syncedFile)
}

// WriteSynced overwrites that record in place, which needs no free space.
func (s *Storage) WriteSynced(record []byte) error {
	defer s.dataDisk().Begin(Writing).End()
	if err := s.data.stillThere(); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(s.data.path, syncedFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(record, 0)
	return errors.Join(err, file.Close())
}

// Where returns the path of a store, or of one of the data directory's records.
func (s *Storage) Where(log int, generation uint64) string {
	switch log {
	case engine.IdentityFile:
		return filepath.Join(s.data.path, identityFile)
	case engine.SyncedFile:
		return filepath.Join(s.data.path, syncedFile)
	}
	return filepath.Join(s.shards[log].path, storeName(generation))
}

// WriteIdentity replaces the identity record atomically and durably.
func (s *Storage) WriteIdentity(record []byte) error {
	defer s.dataDisk().Begin(Syncing).End()
	if err := s.data.stillThere(); err != nil {
		return err
	}
	err := durable.WriteFile(filepath.Join(s.data.path, identityFile), record, 0o600)
	if err == nil && !s.data.stamp.InUse {
		s.data.stamp.InUse = true
		err = s.data.write()
		s.data.stamp.InUse = err == nil
	}
	return err
}

// Open opens one generation of a log's store, or with create makes it new and empty.
func (s *Storage) Open(log int, generation uint64, create bool) (state.Store, error) {
	defer s.disk(log).Begin(Bulk).End()
	shard := s.shards[log]
	if err := shard.stillThere(); err != nil {
		return nil, err
	}
	dir := s.Where(log, generation)
	if create {
		if err := cmp.Or(shard.restamp(), os.RemoveAll(dir)); err != nil {
			return nil, err
		}
		if err := durable.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
	} else if entries, err := os.ReadDir(dir); len(entries) == 0 && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		return nil, fmt.Errorf("%s: %w", dir, engine.ErrMissing)
	}
	store, err := s.opener(dir, create)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", dir, err)
	}
	if create {
		if err := durable.SyncDir(dir); err != nil {
			return nil, errors.Join(err, store.Close())
		}
	}
	return s.watched(log, store), nil
}

// LastGeneration returns the highest that any store has, or 0.
func (s *Storage) LastGeneration() (last uint64, err error) {
	for _, shard := range s.shards {
		stores, err := storesIn(shard.path)
		if err != nil {
			return 0, err
		}
		for _, name := range stores {
			last = max(last, generationOf(name))
		}
	}
	return last, nil
}

// Prune removes the generations of a log's store, but for keep and those below keepBelow.
func (s *Storage) Prune(log int, keep, keepBelow uint64) error {
	defer s.disk(log).Begin(Bulk).End()
	shard := s.shards[log]
	if err := shard.stillThere(); err != nil {
		return err
	}
	stores, err := storesIn(shard.path)
	for _, name := range stores {
		if generation := generationOf(name); generation != keep && generation >= keepBelow {
			err = errors.Join(err, os.RemoveAll(filepath.Join(shard.path, name)))
		}
	}
	return err
}

// Remove removes one generation of a log's store, if it is there.
func (s *Storage) Remove(log int, generation uint64) error {
	defer s.disk(log).Begin(Bulk).End()
	if err := s.shards[log].stillThere(); err != nil {
		return err
	}
	return os.RemoveAll(s.Where(log, generation))
}

// restamp puts back a stamp that was removed under the running replica, as when its directory is emptied.
func (d *directory) restamp() error {
	if _, err := os.Stat(filepath.Join(d.path, stampFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.write()
}

// Spill returns an empty file without a name, on the log's own filesystem.
func (s *Storage) Spill(log int) (engine.SpillFile, error) {
	defer s.disk(log).Begin(Writing).End()
	file, err := os.CreateTemp(s.shards[log].path, "spill-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return watchedFile{file, s.disk(log)}, nil
}

// Latencies returns the histograms of all the stores' writes and fsyncs.
func (s *Storage) Latencies() map[string]*latency.Histogram {
	return map[string]*latency.Histogram{"store_write": &s.writes, "fsync": &s.syncs}
}

// Close unlocks the directories. The stores have been closed.
func (s *Storage) Close() error {
	var errs []error
	for _, dir := range s.directories() {
		errs = append(errs, dir.Close())
	}
	return errors.Join(errs...)
}

// stillThere notices a filesystem that was detached or covered while the replica ran, so that
// nothing is written to what lies at its path now.
func (d *directory) stillThere() error {
	locked, err := d.lock.Stat()
	if err != nil {
		return err
	}
	if now, err := os.Stat(d.path); err != nil || !os.SameFile(locked, now) {
		return fmt.Errorf("%s is no longer the directory of %v: mount it there again", d.path, d.owner)
	}
	return nil
}

var storePattern = regexp.MustCompile(`^store-\d{1,18}$`)

func storeName(generation uint64) string { return fmt.Sprintf("store-%d", generation) }

func generationOf(name string) uint64 {
	generation, _ := strconv.ParseUint(strings.TrimPrefix(name, "store-"), 10, 64) // It has matched storePattern.
	return generation
}

func storesIn(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return slices.DeleteFunc(names, func(name string) bool { return !storePattern.MatchString(name) }), err
}
