package durable

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func TestAFailedWriteLeavesTheOldFileAndNothingElse(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	path := filepath.Join(dir, "file")
	// A crash has left a partial file that others can read.
	if err := errors.Join(MkdirAll(dir, 0o700), os.WriteFile(path+".partial", nil, 0o644), WriteFile(path, []byte("old"), 0o600)); err != nil {
		t.Fatal(err)
	}
	err := Write(path, 0o600, func(w io.Writer) error {
		_, err := io.WriteString(w, "half of the new")
		return errors.Join(err, io.ErrUnexpectedEOF)
	})
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
	data, _ := os.ReadFile(path)
	entries, _ := os.ReadDir(dir)
	if info, err := os.Stat(path); err != nil || string(data) != "old" || len(entries) != 1 || info.Mode() != 0o600 {
		t.Errorf("the file has %q and is %v (%v), in a directory with %v", data, info, err, entries)
	}
}
