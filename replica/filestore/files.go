package filestore

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	fileName = "store.log"
	// draftName is a file being built, which a rename then puts in place whole.
	draftName = "store.log.new"
)

// file is the part of os.File that the store uses. Tests put failing disks behind it.
type file interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Stat() (fs.FileInfo, error)
	Sync() error
	Truncate(size int64) error
}

// directory is where a store keeps its files.
type directory struct {
	path     string
	openFile func(path string, flags int) (file, error)
}

func openOSFile(path string, flags int) (file, error) {
	return os.OpenFile(path, flags, 0o600)
}

func (d directory) open(name string, flags int) (file, error) {
	return d.openFile(filepath.Join(d.path, name), flags)
}

func (d directory) createDraft() (file, error) {
	return d.open(draftName, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}

func (d directory) publishDraft() error {
	return os.Rename(filepath.Join(d.path, draftName), filepath.Join(d.path, fileName))
}

func (d directory) removeDraft() error {
	if err := os.Remove(filepath.Join(d.path, draftName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (d directory) hasDraft() bool {
	_, err := os.Lstat(filepath.Join(d.path, draftName))
	return err == nil
}

func (d directory) sync() error {
	self, err := d.open(".", os.O_RDONLY)
	if err != nil {
		return err
	}
	return errors.Join(self.Sync(), self.Close())
}

// createEmpty makes the file of a store with nothing in it.
func (d directory) createEmpty() error {
	if _, err := os.Lstat(filepath.Join(d.path, fileName)); err == nil {
		return fs.ErrExist
	}
	draft, err := d.createDraft()
	if err != nil {
		return err
	}
	if err := errors.Join(writeHeader(draft, headerSize), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return d.publishDraft()
}

func writeHeader(to io.WriterAt, synced int64) error {
	_, err := to.WriteAt(encodeHeader(synced), 0)
	return err
}
