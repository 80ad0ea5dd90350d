package backupfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Fits says why the backup cannot be restored into a cluster, or returns nil.
func (a *Archive) Fits(config *cluster.Config) error {
	switch {
	case a.Cluster == config.ID:
		// A surviving node or client of the old cluster would take the new one's log for its own.
		return fmt.Errorf("%s: the backup is of this very cluster: restore into a new one, with another id", config.Where("id"))
	case a.Partitions != config.Partitions:
		return fmt.Errorf("%s: partitions is %d and the backup has %d: set it to %[3]d",
			config.Where("partitions"), config.Partitions, a.Partitions)
	case a.App != config.App:
		return fmt.Errorf("%s: app is %q and the backup is of %q", config.Where("app"), config.App, a.App)
	}
	return nil
}

// Restore fills the empty directories of one replica, copying what it reads to progress. After a
// failure the replica still has no data, and Restore can be run again.
func (a *Archive) Restore(config *cluster.Config, replica string, opener state.Opener, progress io.Writer) error {
	if err := a.Fits(config); err != nil {
		return err
	}
	storage, err := datadir.Open(config, replica, opener, false)
	if err != nil {
		return err
	}
	stream := bufio.NewReaderSize(io.TeeReader(a.Stream(), progress), 256<<10)
	return errors.Join(engine.Restore(engine.Config{Cluster: config, Name: replica, Storage: storage}, stream), storage.Close())
}
