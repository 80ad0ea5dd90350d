package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

// directory is one stamped directory.
type directory struct {
	path  string
	owner owner
	fixed map[string]string
	// copies are the stamp and its spare as they were found, and own those of them that are the owner's.
	copies [2]stampCopy
	own    []stamp
	// stamp is the zero stamp while the directory has none.
	stamp stamp
	// mended has a line for each copy that had to be written again.
	mended []string
	// lock is the open directory, flocked. The kernel drops the lock with the process.
	lock *os.File
}

func newDirectory(config *cluster.Config, node, holds, path string) *directory {
	return &directory{path: path, owner: owner{Cluster: config.ID, Node: node, Holds: holds}, fixed: fixedSettings(config)}
}

func (d *directory) stamped() bool { return d.stamp.Version != 0 }

// claim takes the directory as the owner's, with a stamp that says no more than that.
func (d *directory) claim() {
	d.stamp.Version, d.stamp.owner, d.stamp.Fixed = stampVersion, d.owner, d.fixed
}

// acquire locks the directory if it exists.
func (d *directory) acquire() error {
	file, err := os.Open(d.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = errors.New("it is in use: stop the other process, or give this node a directory of its own")
		}
		return errors.Join(fmt.Errorf("cannot lock %s: %w", d.path, err), file.Close())
	}
	d.lock = file
	return nil
}

// read loads the stamp from whichever copy is the owner's, and refuses a directory that is another's
// or was written under other settings.
func (d *directory) read(config *cluster.Config) (err error) {
	var refusal error
	for i, name := range []string{stampFile, spareFile} {
		found := &d.copies[i]
		if *found, err = readCopy(filepath.Join(d.path, name)); err != nil {
			return err
		}
		if !found.sound() {
			continue
		}
		if err := d.check(config, &found.stamp); err == nil {
			d.own = append(d.own, found.stamp)
		} else if refusal == nil {
			refusal = err
		}
	}
	switch {
	case len(d.own) > 0:
		d.stamp = d.own[0]
	case refusal != nil:
		return refusal
	case d.copies[0].names(d.owner) || d.copies[1].names(d.owner):
		d.claim()
	}
	return nil
}

func (d *directory) check(config *cluster.Config, found *stamp) error {
	if found.owner != d.owner {
		return fmt.Errorf("%s holds %v and should hold %v: mount the right filesystem there, or correct the cluster file",
			d.path, found.owner, d.owner)
	}
	for _, key := range slices.Sorted(maps.Keys(d.fixed)) {
		// Acceptors keep votes of any earlier max_value. It is in the stamp for the first release, which compares it.
		if now, then := d.fixed[key], found.Fixed[key]; now != then && key != "max_value" {
			return fmt.Errorf("%s: %s is %q and the data in %s was written with %q: set it back",
				config.Where(key), key, now, d.path, then)
		}
	}
	return nil
}

// requireKnownOwner refuses a directory that has stamps, none of which says whose it is.
func (d *directory) requireKnownOwner() error {
	for _, found := range d.copies {
		if found.text != nil && !d.stamped() {
			return fmt.Errorf("%s is damaged, and nothing else says whose directory that is: "+
				"if it is this node's, move its contents away and rebuild the node", found.path)
		}
	}
	return nil
}

// mend writes the stamp again unless both copies have it, and notes what was wrong with them.
func (d *directory) mend() error {
	text, err := d.stamp.encode()
	if err != nil || bytes.Equal(d.copies[0].text, text) && bytes.Equal(d.copies[1].text, text) {
		return err
	}
	// The first release wrote neither a checksum nor a spare.
	released := d.copies[0].sound() && !bytes.Contains(d.copies[0].text, []byte(checksumField)) && d.copies[1].text == nil
	for _, found := range d.copies {
		if fault := found.fault(&d.stamp); fault != "" && !released {
			d.mended = append(d.mended, found.path+" "+fault)
		}
	}
	return d.write()
}

// write makes and locks the directory if need be, and stores d.stamp as the owner's.
func (d *directory) write() error {
	if d.lock == nil {
		if err := durable.MkdirAll(d.path, 0o700); err != nil {
			return err
		}
		if err := d.acquire(); err != nil {
			return err
		}
		if found, err := readCopy(filepath.Join(d.path, stampFile)); err != nil || found.text != nil {
			return errors.Join(fmt.Errorf("%s was taken by another process just now", d.path), err)
		}
	}
	if !d.stamped() {
		d.claim()
	}
	text, err := d.stamp.encode()
	for _, name := range []string{stampFile, spareFile} {
		if err == nil {
			err = durable.WriteFile(filepath.Join(d.path, name), text, 0o600)
		}
	}
	return err
}

// Close unlocks the directory.
func (d *directory) Close() error {
	lock := d.lock
	if d.lock = nil; lock == nil {
		return nil
	}
	return lock.Close()
}
