package statetest

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Files is the content of a store's directory, by name.
type Files map[string][]byte

// ReadFiles returns what a directory holds.
func ReadFiles(t testing.TB, dir string) Files {
	t.Helper()
	entries, err := os.ReadDir(dir)
	Must(t, err)
	files := Files{}
	for _, entry := range entries {
		files[entry.Name()], err = os.ReadFile(filepath.Join(dir, entry.Name()))
		Must(t, err)
	}
	return files
}

// With returns a copy in which one file has other content, or with nil is missing.
func (f Files) With(name string, content []byte) Files {
	changed := maps.Clone(f)
	if changed[name] = content; content == nil {
		delete(changed, name)
	}
	return changed
}

// Put writes the files to a new directory.
func (f Files) Put(t testing.TB) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for name, content := range f {
		Must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

// Equal reports whether both have the same files with the same content.
func (f Files) Equal(other Files) bool { return maps.EqualFunc(f, other, bytes.Equal) }

// Flip returns a copy of content with one bit changed.
func Flip(content []byte, bit int) []byte {
	flipped := bytes.Clone(content)
	flipped[bit/8] ^= 1 << (bit % 8)
	return flipped
}

// MustBeDamage fails the test unless err says that the named file is damaged.
func MustBeDamage(t testing.TB, err error, name string) {
	t.Helper()
	if !errors.Is(err, state.ErrDamaged) || !strings.Contains(err.Error(), name) {
		t.Fatalf("got %v, want damage to %s", err, name)
	}
}

// Scrub reads a snapshot of a store to its end.
func Scrub(store state.Store) error {
	view, err := store.Snapshot()
	if err != nil {
		return err
	}
	defer view.Release()
	all := func(_, _ []byte) bool { return true }
	return errors.Join(view.Scan(state.Data, nil, all), view.Scan(state.Replication, nil, all))
}
