package journal

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"

	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
)

// ErrDamaged marks a vote log that has lost something which it had made durable, or is another node's.
var ErrDamaged = errors.New("the vote log is damaged")

var fileNames = [2]string{"votes.0", "votes.1"}

// Options say whose vote log it is, and how large.
type Options struct {
	Cluster uint32
	Node    string
	// FileSize is the size at which a file is full, unless its snapshot is over a quarter of that.
	// Zero means 16 MiB.
	FileSize int64
	// Salt returns random numbers. Nil means the process's generator.
	Salt func() uint64
}

// found is one of the two files as Open read it.
type found struct {
	path    string
	file    disk.File
	content []byte
	// header is nil unless it is intact.
	header *header
}

// Open reads the vote log in dir, or starts an empty one.
func Open(fs disk.FS, dir string, options Options) (j *Journal, err error) {
	if len(options.Node) > maxNodeName {
		return nil, fmt.Errorf("the node's name is longer than %d bytes", maxNodeName)
	}
	if options.FileSize == 0 {
		options.FileSize = defaultFileSize
	}
	if options.Salt == nil {
		options.Salt = rand.Uint64
	}
	var files [2]found
	defer func() {
		for _, f := range files {
			if err != nil && f.file != nil {
				err = errors.Join(err, f.file.Close())
			}
		}
	}()
	for i, name := range fileNames {
		if err := files[i].read(fs, filepath.Join(dir, name), &options); err != nil {
			return nil, err
		}
	}
	current, spare := &files[0], &files[1]
	if spare.liveGeneration() > current.liveGeneration() {
		current, spare = spare, current
	}
	j = &Journal{options: options, current: current.file, spare: spare.file}
	if err := j.recover(current, spare); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if err := j.settle(); err != nil {
		return nil, err
	}
	return j, nil
}

func (f *found) read(fs disk.FS, path string, options *Options) (err error) {
	f.path = path
	if f.file, err = fs.Open(path); err != nil {
		return err
	}
	size, err := f.file.Size()
	if err != nil || size == 0 {
		return err
	}
	f.content = make([]byte, size)
	if _, err := f.file.ReadAt(f.content, 0); err != nil {
		return err
	}
	switch f.header, err = decodeHeader(f.content); {
	case errors.Is(err, errNoHeader):
		return nil
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	case f.header.cluster != options.Cluster || f.header.node != options.Node:
		return fmt.Errorf("%w: %s belongs to node %q of cluster %d, not to node %q of cluster %d",
			ErrDamaged, path, f.header.node, f.header.cluster, options.Node, options.Cluster)
	}
	return nil
}

func (f *found) liveGeneration() uint64 {
	if f.header == nil || !f.header.live {
		return 0
	}
	return f.header.generation
}

// recover takes the groups of the current file. Every error that it returns is damage.
func (j *Journal) recover(current, spare *found) (err error) {
	generation := current.liveGeneration()
	for _, f := range []*found{current, spare} {
		if f.header != nil && f.header.generation > generation {
			other := map[*found]*found{current: spare, spare: current}[f]
			return fmt.Errorf("%s, which took over from %s, is now missing, unreadable or older", other.path, f.path)
		}
	}
	if generation == 0 {
		if current.header == nil && spare.header == nil && max(len(current.content), len(spare.content)) > bodyStart {
			return fmt.Errorf("neither %s nor %s has an intact header", current.path, spare.path)
		}
		return nil
	}
	j.live, j.appendable = *current.header, true
	if j.recovered, j.end, err = splitGroups(current.content, &j.live); err != nil {
		return fmt.Errorf("%s: %w", current.path, err)
	}
	if startsGroup(current.content, j.live.salt, j.end) {
		j.torn = fmt.Errorf("%s: the last commit, at byte %d, was torn by a crash or is damaged", current.path, j.end)
	}
	return nil
}

// settle makes what was read durable before the acceptors answer from it. The last writes of a
// killed process may be in the page cache only, and after a failed sync no longer even dirty, so
// they are written again.
func (j *Journal) settle() error {
	if count := len(j.recovered); count > 0 {
		last := j.recovered[count-1]
		if _, err := j.writeGroup(j.current, j.live.salt, j.end-groupHeadSize-int64(len(last)), last); err != nil {
			return err
		}
	}
	j.live.cluster, j.live.node = j.options.Cluster, j.options.Node
	if err := writeHeader(j.current, &j.live); err != nil {
		return err
	}
	return j.retireSpare()
}
