package switchnode

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
	"github.com/partitioned-paxos/ppaxos/internal/storage/journal"
)

// voteLog is a journal in a locked directory, with its commits timed.
type voteLog struct {
	*journal.Journal
	lock     *datadir.Votes
	commits  latency.Histogram
	watchdog *datadir.Watchdog
	// damage is set if a damaged vote log lies beside this one.
	damage error
}

// openVoteLog returns nil for a switch that keeps nothing on disk.
func openVoteLog(config *cluster.Config, node *cluster.Switch, log *zap.Logger) (*voteLog, error) {
	if node.Acceptors == 0 {
		return nil, nil
	}
	if config.Durability != cluster.Sync {
		return nil, refuseLeftovers(node)
	}
	lock, err := datadir.Lock(config, node.Name)
	if err != nil {
		return nil, err
	}
	votes, damage, err := journal.OpenOrRestart(disk.OS, node.DataDir, journal.Options{Cluster: config.ID, Node: node.Name})
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	v := &voteLog{Journal: votes, lock: lock, watchdog: datadir.NewWatchdog(node.DataDir), damage: damage}
	kept, err := journal.KeptAside(disk.OS, node.DataDir)
	if err != nil {
		return nil, errors.Join(err, v.Close())
	}
	if len(kept) > 0 {
		v.damage = cmp.Or(damage, fmt.Errorf("%w: see %s", journal.ErrDamaged, kept[0]))
		log.Error("the acceptors start without a memory, and wait to be readmitted", zap.Error(v.damage), zap.Strings("kept", kept))
	}
	switch torn := votes.Torn(); {
	case torn != nil:
		log.Warn("passing over the end of the vote log", zap.Error(torn))
	case votes.Empty() && v.damage == nil:
		log.Info("there are no votes on disk, so the acceptors wait to be admitted", zap.String("files", filepath.Join(node.DataDir, "votes.*")))
	}
	return v, nil
}

// refuseLeftovers keeps an acceptor from voting in memory beside an old vote log. Back in sync mode
// it would trust that log, and so break the promises that it made in between.
func refuseLeftovers(node *cluster.Switch) error {
	entries, err := os.ReadDir(node.DataDir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "votes.") {
			return fmt.Errorf(`%s has a vote log, but durability is "wal": set it back to "sync". `+
				`It may hold the only copy of acknowledged writes, so to change the mode, first run `+
				"`ppaxos verify` in sync mode with the clients stopped, and then move %s away",
				node.Name, filepath.Join(node.DataDir, "votes.*"))
		}
	}
	return nil
}

func (v *voteLog) Commit(group []byte, snapshot snapshotFunc) error {
	return v.timed(func() error { return v.Journal.Commit(group, snapshot) })
}

func (v *voteLog) Replace(snapshot snapshotFunc) error {
	return v.timed(func() error { return v.Journal.Replace(snapshot) })
}

func (v *voteLog) timed(write func() error) error {
	dir := v.watchdog.Disk(0)
	defer dir.Begin(datadir.Syncing).End()
	start := poll.Now()
	err := write()
	took := poll.Now() - start
	v.commits.Observe(took)
	dir.Synced(took)
	return err
}

func (v *voteLog) Close() error { return errors.Join(v.Journal.Close(), v.lock.Close()) }
