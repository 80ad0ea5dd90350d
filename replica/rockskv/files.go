package rockskv

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
)

// lockDirectory keeps other stores out from before the files are inspected, which RocksDB's lock is too late for.
func lockDirectory(dir string) (*os.File, error) {
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("it is in use: %w", err), lock.Close())
	}
	return lock, nil
}

func survey(dir string) (*inspect.Survey, error) {
	synced, err := inspect.ReadSynced(dir)
	if err != nil {
		return nil, err
	}
	return inspect.Store(dir, synced)
}

// removeLeftovers follows a failure to open. RocksDB tidies up only once it has opened, so on a full
// disk the output of a failed compaction, and of each failed attempt, would keep it from ever doing so.
func removeLeftovers(dir *os.File) error {
	found, err := survey(dir.Name())
	if err != nil {
		return err
	}
	// What counts as left over depends on CURRENT, whose last change may not be durable.
	if err := dir.Sync(); err != nil {
		return err
	}
	for _, name := range found.Leftovers {
		err = errors.Join(err, os.Remove(filepath.Join(dir.Name(), name)))
	}
	return err
}

// syncRecord keeps a store's inspect.SyncedFile up to date.
type syncRecord struct {
	inspect.Synced
	// dir holds the store's lock.
	dir, file *os.File
	buffer    []byte
}

// startSyncRecord durably replaces the record of a database that has just opened.
func startSyncRecord(dir *os.File, progress inspect.Progress) (*syncRecord, error) {
	invariant.Check(progress.Log != 0 && progress.Manifest != 0, "RocksDB starts a log and a manifest when it opens")
	r := &syncRecord{dir: dir, Synced: inspect.Synced{Progress: progress, FirstLog: progress.Log, Token: rand.Uint64()}}
	path := filepath.Join(dir.Name(), inspect.SyncedFile)
	err := dir.Sync()
	if err == nil {
		err = durable.WriteFile(path, r.Encode(nil), 0o644)
	}
	if err == nil {
		r.file, err = os.OpenFile(path, os.O_WRONLY, 0)
	}
	return r, err
}

// advance records progress without an fsync of its own: a record that understates is still true.
func (r *syncRecord) advance(progress inspect.Progress) error {
	if progress == r.Progress {
		return nil
	}
	if progress.Log != r.Log || progress.Manifest != r.Manifest {
		if err := r.dir.Sync(); err != nil {
			return err
		}
	}
	r.Progress = progress
	r.buffer = r.Encode(r.buffer[:0])
	_, err := r.file.WriteAt(r.buffer, 0)
	return err
}

func (r *syncRecord) close() error { return errors.Join(r.file.Close(), r.dir.Close()) }
