package switchnode

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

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
}

// openVoteLog returns nil for a switch that keeps nothing on disk.
func openVoteLog(config *cluster.Config, node *cluster.Switch) (*voteLog, error) {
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
	votes, err := journal.Open(disk.OS, node.DataDir, journal.Options{Cluster: config.ID, Node: node.Name})
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &voteLog{Journal: votes, lock: lock, watchdog: datadir.NewWatchdog(node.DataDir)}, nil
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
			return fmt.Errorf(`%s has a vote log, but durability is "wal": set it back to "sync", or remove %s`,
				node.Name, filepath.Join(node.DataDir, "votes.*"))
		}
	}
	return nil
}

func (v *voteLog) Commit(group []byte, snapshot func(emit func(group []byte) error) error) error {
	dir := v.watchdog.Disk(0)
	defer dir.Begin(datadir.Syncing).End()
	start := poll.Now()
	err := v.Journal.Commit(group, snapshot)
	took := poll.Now() - start
	v.commits.Observe(took)
	dir.Synced(took)
	return err
}

func (v *voteLog) Close() error { return errors.Join(v.Journal.Close(), v.lock.Close()) }
