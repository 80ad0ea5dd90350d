package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

const (
	stampFile    = "stamp.json"
	stampVersion = 1
)

// owner says whose data a directory holds.
type owner struct {
	Cluster uint32 `json:"cluster"`
	Node    string `json:"node"`
	// Holds is "votes", "data_dir", "extra log" or "partition N".
	Holds string `json:"holds"`
}

func (o owner) String() string {
	return fmt.Sprintf("%q of %q in cluster %d", o.Holds, o.Node, o.Cluster)
}

// stamp is the file that marks a directory as its owner's.
type stamp struct {
	Version int `json:"version"`
	owner
	// Fixed has the settings that the data was written with; see fixedSettings.
	Fixed map[string]string `json:"fixed"`
	// Volume is a shard's random name, and Volumes the data directory's list of its shards' names.
	// They tell a shard from the disk that it replaced, whose data is older than the replica said.
	Volume  string   `json:"volume,omitempty"`
	Volumes []string `json:"volumes,omitempty"`
	// InUse, in a data directory, says that the identity record has been written.
	InUse bool `json:"in_use,omitempty"`
}

// directory is one stamped directory.
type directory struct {
	path  string
	owner owner
	fixed map[string]string
	// stamp is the zero stamp while the directory has none.
	stamp stamp
	// lock is the open directory, flocked. The kernel drops the lock with the process.
	lock *os.File
}

func newDirectory(config *cluster.Config, node, holds, path string) *directory {
	return &directory{path: path, owner: owner{Cluster: config.ID, Node: node, Holds: holds}, fixed: fixedSettings(config)}
}

// fixedSettings returns, by their keys in the cluster file, the settings that stored data depends on.
// Other members would make other majorities, and after a spell in wal mode a vote log would be stale.
func fixedSettings(c *cluster.Config) map[string]string {
	table := members.New(c)
	return map[string]string{
		"app": c.App, "durability": string(c.Durability), "partitions": fmt.Sprint(c.Partitions),
		"ring_size": fmt.Sprint(c.RingSize), "max_value": fmt.Sprint(c.MaxValue), "first_instance": fmt.Sprint(c.FirstInstance),
		"acceptors": strings.Join(table.AcceptorNames, " "), "replica": strings.Join(table.ReplicaNames, " "),
	}
}

func (d *directory) stamped() bool { return d.stamp.Version != 0 }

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

// read loads the stamp, if there is one, and refuses any but the owner's.
func (d *directory) read(config *cluster.Config) error {
	var err error
	if d.stamp, err = readStamp(d.path); err != nil || !d.stamped() {
		return err
	}
	if d.stamp.owner != d.owner {
		return fmt.Errorf("%s holds %v and should hold %v: mount the right filesystem there, or correct the cluster file",
			d.path, d.stamp.owner, d.owner)
	}
	for _, key := range slices.Sorted(maps.Keys(d.fixed)) {
		// Acceptors keep votes of any earlier max_value. It is in the stamp for the first release, which compares it.
		if now, then := d.fixed[key], d.stamp.Fixed[key]; now != then && key != "max_value" {
			return fmt.Errorf("%s: %s is %q and the data in %s was written with %q: set it back",
				config.Where(key), key, now, d.path, then)
		}
	}
	return nil
}

func readStamp(dir string) (stamp, error) {
	path := filepath.Join(dir, stampFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return stamp{}, nil
	}
	if err != nil {
		return stamp{}, err
	}
	// A field of another type is an error, but still leaves the version to be read.
	var found stamp
	err = json.Unmarshal(data, &found)
	if found.Version > stampVersion {
		return stamp{}, fmt.Errorf("%s has format version %d and this ppaxos reads %d: upgrade ppaxos", path, found.Version, stampVersion)
	}
	if err != nil || found.Version < 1 {
		return stamp{}, fmt.Errorf("%s is damaged: empty the directory and rebuild the node", path)
	}
	return found, nil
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
		if found, err := readStamp(d.path); err != nil || found.Version != 0 {
			return errors.Join(fmt.Errorf("%s was taken by another process just now", d.path), err)
		}
	}
	d.stamp.Version, d.stamp.owner, d.stamp.Fixed = stampVersion, d.owner, d.fixed
	data, err := json.MarshalIndent(d.stamp, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(d.path, stampFile), append(data, '\n'), 0o600)
}

// Close unlocks the directory.
func (d *directory) Close() error {
	lock := d.lock
	if d.lock = nil; lock == nil {
		return nil
	}
	return lock.Close()
}
