// Package datadir keeps a node's directories. Each is stamped with its owner and locked while in
// use, so a swapped or missing mount, or a second process, is refused before anything is written.
package datadir

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Open checks and locks a replica's directories. It stamps those of a new replica and, with join,
// empty ones that stand in for lost ones. It never takes a directory with another owner's stamp.
func Open(config *cluster.Config, name string, opener state.Opener, join bool) (*Storage, error) {
	s, err := layOut(config, name)
	if err != nil {
		return nil, err
	}
	s.opener = opener
	for _, dir := range s.directories() {
		if err == nil {
			err = dir.acquire()
		}
	}
	if err == nil {
		err = s.inspect(config, join)
	}
	if err == nil {
		err = s.stampNew()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Inspect says why Open would refuse a replica's directories.
// It locks and writes nothing, so the replica may be running.
func Inspect(config *cluster.Config, name string) error {
	s, err := layOut(config, name)
	if err != nil {
		return err
	}
	return s.inspect(config, false)
}

// Lock checks, stamps and locks the data directory of a software switch.
func Lock(config *cluster.Config, name string) (io.Closer, error) {
	node, err := config.Switch(name)
	if err != nil {
		return nil, err
	}
	dir := newDirectory(config, name, "votes", node.DataDir)
	if err = dir.acquire(); err == nil {
		err = dir.read(config)
	}
	if err == nil && !dir.stamped() {
		err = dir.write()
	}
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

func layOut(config *cluster.Config, name string) (*Storage, error) {
	replica, err := config.Replica(name)
	if err != nil {
		return nil, err
	}
	holding := func(holds, path string) *directory { return newDirectory(config, name, holds, path) }
	s := &Storage{data: holding("data_dir", replica.DataDir)}
	for partition, path := range replica.ShardDirs {
		s.shards = append(s.shards, holding(fmt.Sprintf("partition %d", partition), path))
	}
	s.shards = append(s.shards, holding("extra log", filepath.Join(replica.DataDir, "extra")))
	return s, nil
}

func (s *Storage) directories() []*directory { return append([]*directory{s.data}, s.shards...) }

const missingAdvice = "mount its filesystem; if the data is lost, start once with --join to rebuild it from the other replicas"

func (s *Storage) inspect(config *cluster.Config, join bool) error {
	for _, dir := range s.directories() {
		if err := dir.read(config); err != nil {
			return err
		}
	}
	identity, err := s.readIfPresent(identityFile)
	if err != nil {
		return err
	}
	// The data directory is stamped first and the identity written last, so no crash leaves these.
	lostStamp := !s.data.stamped() && (identity != nil || slices.ContainsFunc(s.shards, (*directory).stamped))
	if lostIdentity := s.data.stamp.InUse && identity == nil; (lostStamp || lostIdentity) && !join {
		return fmt.Errorf("the data directory %s is missing or incomplete: %s", s.data.path, missingAdvice)
	}
	var errs []error
	for log, shard := range s.shards {
		errs = append(errs, inspectShard(shard, s.volume(log), identity != nil && !join))
	}
	return errors.Join(errs...)
}

// volume returns the name that the data directory has on record for a shard, if any.
func (s *Storage) volume(log int) string {
	if log < len(s.data.stamp.Volumes) {
		return s.data.stamp.Volumes[log]
	}
	return ""
}

func inspectShard(shard *directory, volume string, required bool) error {
	if shard.stamped() {
		if volume != "" && volume != shard.stamp.Volume {
			return fmt.Errorf("%s holds a replaced copy of %v: mount the current one, or an empty one and start with --join",
				shard.path, shard.owner)
		}
		return nil
	}
	if stores, err := storesIn(shard.path); err != nil || len(stores) > 0 {
		return cmp.Or(err, fmt.Errorf("%s holds a store but no %s, so its owner is unknown: move it away", shard.path, stampFile))
	}
	if required {
		return fmt.Errorf("%v is missing from %s: %s", shard.owner, shard.path, missingAdvice)
	}
	return nil
}

func (s *Storage) stampNew() error {
	volumes := make([]string, len(s.shards))
	for log, shard := range s.shards {
		shard.stamp.Volume = cmp.Or(shard.stamp.Volume, rand.Text())
		volumes[log] = shard.stamp.Volume
	}
	if !slices.Equal(volumes, s.data.stamp.Volumes) {
		s.data.stamp.Volumes = volumes
		if err := s.data.write(); err != nil {
			return err
		}
	}
	for _, shard := range s.shards {
		if !shard.stamped() {
			if err := shard.write(); err != nil {
				return err
			}
		}
	}
	return nil
}
