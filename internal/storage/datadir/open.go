// Package datadir keeps a node's directories. Each is stamped with its owner and locked while in
// use, so a swapped or missing mount, or a second process, is refused before anything is written.
//
// A stamp that is damaged, missing, older or another's is written again if the directory is provably
// its owner's. What the directory holds is for the replica's engine or the vote log to check.
package datadir

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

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
	for _, dir := range s.directories() {
		if err == nil && dir.stamped() {
			err = dir.mend()
		}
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

// Votes is the locked data directory of a software switch.
type Votes struct{ dir *directory }

// Lock checks, stamps and locks the data directory of a software switch.
func Lock(config *cluster.Config, name string) (*Votes, error) {
	node, err := config.Switch(name)
	if err != nil {
		return nil, err
	}
	dir := newDirectory(config, name, "votes", node.DataDir)
	if err = dir.acquire(); err == nil {
		err = dir.read(config)
	}
	if err == nil {
		err = dir.requireKnownOwner()
	}
	switch {
	case err != nil:
	case dir.stamped():
		err = dir.mend()
	default:
		// A vote log names its owner too, so one without a stamp is not taken on trust.
		err = dir.write()
	}
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return &Votes{dir}, nil
}

// LogMended says which stamps Lock wrote again.
func (v *Votes) LogMended(log *zap.Logger) { logMended(log, v.dir) }

// Close unlocks the directory.
func (v *Votes) Close() error { return v.dir.Close() }

// LogMended says which stamps Open wrote again.
func (s *Storage) LogMended(log *zap.Logger) { logMended(log, s.directories()...) }

func logMended(log *zap.Logger, directories ...*directory) {
	for _, dir := range directories {
		for _, fault := range dir.mended {
			log.Warn("wrote a directory's stamp again; its disk may be failing", zap.String("damage", fault))
		}
	}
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
	if !s.data.stamped() && s.holdsExtraLog() {
		s.data.claim()
	}
	for _, dir := range s.directories() {
		if err := dir.requireKnownOwner(); err != nil {
			return err
		}
	}
	// The data directory is stamped first, so no crash leaves this.
	if !s.data.stamped() && (identity != nil || slices.ContainsFunc(s.shards, (*directory).stamped)) && !join {
		return fmt.Errorf("the data directory %s is missing or incomplete: %s", s.data.path, missingAdvice)
	}
	if err := s.reconcile(); err != nil {
		return err
	}
	var errs []error
	for log, shard := range s.shards {
		errs = append(errs, inspectShard(shard, s.volume(log), (identity != nil || s.data.stamp.InUse) && !join))
	}
	return errors.Join(errs...)
}

// holdsExtraLog reports whether the data directory is the one that this replica's extra log lies in.
func (s *Storage) holdsExtraLog() bool {
	extra := s.shards[len(s.shards)-1]
	var outer, inner unix.Stat_t
	return extra.stamped() && unix.Stat(s.data.path, &outer) == nil && unix.Stat(extra.path, &inner) == nil && inner.Dev == outer.Dev
}

// reconcile chooses among stamps that are all the owner's. One may be an older copy, so those win that
// agree on which volumes are in use.
func (s *Storage) reconcile() error {
	agreeing := func(data stamp) (count int) {
		for log, volume := range data.Volumes[:min(len(data.Volumes), len(s.shards))] {
			if slices.ContainsFunc(s.shards[log].own, func(shard stamp) bool { return shard.Volume == volume }) {
				count++
			}
		}
		return count
	}
	if len(s.data.own) > 0 {
		s.data.stamp = slices.MaxFunc(s.data.own, func(a, b stamp) int { return cmp.Compare(agreeing(a), agreeing(b)) })
		s.data.stamp.InUse = slices.ContainsFunc(s.data.own, func(data stamp) bool { return data.InUse })
	} else if s.data.stamped() {
		last, err := s.LastGeneration()
		if s.data.stamp.InUse = last > 0; err != nil {
			return err
		}
	}
	for log, shard := range s.shards {
		if at := slices.IndexFunc(shard.own, func(own stamp) bool { return own.Volume == s.volume(log) }); at >= 0 {
			shard.stamp = shard.own[at]
		} else if len(shard.own) == 0 && shard.stamped() {
			shard.stamp.Volume = s.volume(log)
		}
	}
	return nil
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
		if len(shard.own) == 0 {
			if err := shard.write(); err != nil {
				return err
			}
		}
	}
	return nil
}
