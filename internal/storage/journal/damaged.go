package journal

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
)

const (
	asidePrefix = "damaged-"
	// maxAside bounds the damaged vote logs that are kept. A further one replaces the latest.
	maxAside = 4
)

// OpenOrRestart is Open, except that it puts a damaged vote log aside in dir and starts an empty one.
// The acceptors then count as having lost their memory. Damage is what Open said of the old log.
func OpenOrRestart(fs disk.FS, dir string, options Options) (j *Journal, damage, err error) {
	if j, err = Open(fs, dir, options); !errors.Is(err, ErrDamaged) {
		return j, nil, err
	}
	damage = err
	if err = putAside(fs, dir); err != nil {
		return nil, damage, fmt.Errorf("%w; it cannot be put aside: %w", damage, err)
	}
	j, err = Open(fs, dir, options)
	return j, damage, err
}

// putAside may be interrupted between the two files. What is left then is damaged again, or is an
// older log, which a restarted acceptor does not believe either.
func putAside(fs disk.FS, dir string) error {
	kept, err := KeptAside(fs, dir)
	if err != nil {
		return err
	}
	number := 1
	prefix := func() string { return filepath.Join(dir, fmt.Sprintf("%s%d.", asidePrefix, number)) }
	for number < maxAside && slices.ContainsFunc(kept, func(path string) bool { return strings.HasPrefix(path, prefix()) }) {
		number++
	}
	for _, name := range fileNames {
		if err := fs.Rename(filepath.Join(dir, name), prefix()+name); err != nil {
			return err
		}
	}
	return nil
}

// KeptAside returns the paths of the damaged files in dir.
func KeptAside(fs disk.FS, dir string) (paths []string, err error) {
	names, err := fs.List(dir)
	for _, name := range names {
		if strings.HasPrefix(name, asidePrefix) && strings.Contains(name, ".votes.") {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths, err
}

// DiscardAside removes the damaged files in dir, once the acceptors have been readmitted.
func DiscardAside(fs disk.FS, dir string) error {
	paths, err := KeptAside(fs, dir)
	for _, path := range paths {
		err = errors.Join(err, fs.Remove(path))
	}
	return err
}
