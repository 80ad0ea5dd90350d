package filestore

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// verifyingSnapshot checks the file before its first scan. Reads come from memory, so nothing else
// would find that the file has rotted until it was needed.
type verifyingSnapshot struct {
	*snapshot
	verifyOnce func() error
}

func (s *store) Snapshot() (state.Snapshot, error) {
	return verifyingSnapshot{snapshot: s.snapshot(), verifyOnce: sync.OnceValue(func() error { return s.fail(s.verify()) })}, nil
}

func (v verifyingSnapshot) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	if err := v.verifyOnce(); err != nil {
		return err
	}
	return v.snapshot.Scan(space, start, visit)
}

// verify reads all that has been fsynced from the disk.
func (s *store) verify() error {
	log, synced, err := s.openForVerifying()
	if log == nil {
		return err
	}
	if err == nil {
		// This is only advice: if it fails, the kernel's copy is checked.
		_ = unix.Fadvise(int(log.Fd()), 0, synced, unix.FADV_DONTNEED)
		_, err = replay(log, synced, synced, func(int64, []byte, []state.Write) error { return nil })
	}
	return errors.Join(err, log.Close())
}

// openForVerifying opens the file by its name, as a restart would, and checks that it is the one in use.
func (s *store) openForVerifying() (*os.File, int64, error) {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	inUse, err := s.log.Stat()
	if err != nil {
		return nil, 0, err
	}
	log, err := os.Open(filepath.Join(s.dir.path, fileName))
	if errors.Is(err, fs.ErrNotExist) {
		err = damage("is missing")
	}
	if err != nil {
		return nil, 0, err
	}
	named, err := log.Stat()
	if err != nil {
		return log, 0, err
	}
	synced, err := readHeader(log)
	if err == nil && (synced != s.synced || !os.SameFile(inUse, named)) {
		err = damage("has been replaced")
	}
	return log, synced, err
}
