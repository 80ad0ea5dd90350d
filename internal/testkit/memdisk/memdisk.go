// Package memdisk is a disk in memory for the vote log, which fails and loses power when a test says so.
package memdisk

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
)

// Op names an operation on an FS.
type Op string

// The operations that can fail.
const (
	OpOpen   Op = "open"
	OpRead   Op = "read"
	OpWrite  Op = "write"
	OpSync   Op = "sync"
	OpRename Op = "rename"
	OpRemove Op = "remove"
)

// FS is a file system in memory that misbehaves in the ways a disk may. One goroutine at a time
// uses it, and it does the same for the same random source.
type FS struct {
	// Fault, if set, is asked before each operation, which fails with the error that it returns.
	// A failed write or sync still does a random part of its work.
	Fault func(Op) error

	random *rand.Rand
	files  map[string]*memoryFile
}

type memoryFile struct {
	fs *FS
	// cached is what reads see, and stored what a power loss leaves.
	cached, stored []byte
	dirty          []extent
}

type extent struct{ start, end int }

// tearSize is the unit in which unsynced writes reach the disk or not. It is far below a real
// sector, so that short writes tear too.
const tearSize = 16

// New returns an empty file system.
func New(random *rand.Rand) *FS {
	return &FS{random: random, files: map[string]*memoryFile{}}
}

// Open implements disk.FS.
func (m *FS) Open(path string) (disk.File, error) {
	if err := m.ask(OpOpen); err != nil {
		return nil, err
	}
	if m.files[path] == nil {
		m.files[path] = &memoryFile{fs: m}
	}
	return m.files[path], nil
}

// Rename implements disk.FS.
func (m *FS) Rename(from, to string) error {
	if err := m.ask(OpRename); err != nil {
		return err
	}
	if m.files[from] == nil {
		return os.ErrNotExist
	}
	m.files[to] = m.files[from]
	delete(m.files, from)
	return nil
}

// Remove implements disk.FS.
func (m *FS) Remove(path string) error {
	if err := m.ask(OpRemove); err != nil {
		return err
	}
	delete(m.files, path)
	return nil
}

// List implements disk.FS.
func (m *FS) List(dir string) (names []string, err error) {
	for _, path := range slices.Sorted(maps.Keys(m.files)) {
		if filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	return names, nil
}

// LosePower keeps what was synced and a random part of the rest.
func (m *FS) LosePower() {
	for _, path := range slices.Sorted(maps.Keys(m.files)) {
		f := m.files[path]
		f.flushSome()
		f.cached = append(f.cached[:0], f.stored...)
	}
}

// Content returns a copy of a file, or nil if there is none.
func (m *FS) Content(path string) []byte {
	if f := m.files[path]; f != nil {
		return slices.Clone(f.cached)
	}
	return nil
}

// Replace sets a file's content durably.
func (m *FS) Replace(path string, content []byte) {
	m.files[path] = &memoryFile{fs: m, cached: slices.Clone(content), stored: slices.Clone(content)}
}

func (m *FS) ask(op Op) error {
	if m.Fault == nil {
		return nil
	}
	return m.Fault(op)
}

func (f *memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.fs.ask(OpRead); err != nil {
		return 0, err
	}
	return bytes.NewReader(f.cached).ReadAt(p, offset)
}

func (f *memoryFile) WriteAt(p []byte, offset int64) (int, error) {
	err := f.fs.ask(OpWrite)
	if err != nil {
		p = p[:f.fs.random.IntN(len(p)+1)]
	}
	if len(p) > 0 {
		f.cached = overwrite(f.cached, int(offset), p)
		f.dirty = append(f.dirty, extent{int(offset), int(offset) + len(p)})
	}
	return len(p), err
}

func (f *memoryFile) Sync() error {
	if err := f.fs.ask(OpSync); err != nil {
		f.flushSome() // As on Linux, what did not reach the disk is no longer dirty.
		return err
	}
	for _, e := range f.dirty {
		f.flush(e)
	}
	f.dirty = f.dirty[:0]
	return nil
}

func (f *memoryFile) Size() (int64, error) { return int64(len(f.cached)), nil }

func (f *memoryFile) Close() error { return nil }

func (f *memoryFile) flush(e extent) {
	f.stored = overwrite(f.stored, e.start, f.cached[e.start:e.end])
}

// flushSome stores none, half or all of the dirty bytes, and forgets the rest.
func (f *memoryFile) flushSome() {
	halves := f.fs.random.IntN(3)
	for _, e := range f.dirty {
		for start := e.start; start < e.end; start += tearSize {
			if f.fs.random.IntN(2) < halves {
				f.flush(extent{start, min(start+tearSize, e.end)})
			}
		}
	}
	f.dirty = f.dirty[:0]
}

func overwrite(content []byte, offset int, p []byte) []byte {
	if missing := offset + len(p) - len(content); missing > 0 {
		content = append(content, make([]byte, missing)...)
	}
	copy(content[offset:], p)
	return content
}
