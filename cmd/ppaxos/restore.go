package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/storage/backupfile"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

func init() {
	var (
		names     []string
		checkOnly bool
		store     = choice[string]{allowed: []string{"rocksdb", "file"}}
	)
	cmd := &cobra.Command{
		Use:   "restore FILE --name REPLICA",
		Short: "Fill a replica of a new cluster from a backup",
		Long: `Fill a replica of a new cluster from a backup.

Run it on each replica's host, as the user that runs the replica, before the new cluster first starts.
The backup is checked before anything is written, and a replica that has data is refused.`,
		Args: cobra.ExactArgs(1),
	}
	file := clusterFlag(cmd)
	cmd.Flags().StringSliceVar(&names, "name", nil, "a `replica` on this host")
	cmd.Flags().BoolVar(&checkOnly, "check", false, "only check the backup; this needs no cluster")
	cmd.Flags().Var(&store, "store", "the store that your own app opens (default: rocksdb for that app, else file)")
	cmd.MarkFlagsOneRequired("name", "check")
	cmd.MarkFlagsMutuallyExclusive("name", "check")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var config *cluster.Config
		if !checkOnly {
			if config, err = file.load(); err != nil {
				return err
			}
		}
		source, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer func() { _ = source.Close() }()
		backup, err := checkBackup(cmd, source, config)
		for _, name := range names {
			if err == nil {
				err = restoreReplica(cmd, backup, config, name, cmp.Or(store.value, config.App))
			}
		}
		return err
	}
	root.AddCommand(cmd)
}

// checkBackup checks that a backup is whole and, unless config is nil, that it suits the cluster.
func checkBackup(cmd *cobra.Command, source *os.File, config *cluster.Config) (*backupfile.Archive, error) {
	info, err := source.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(err, fmt.Errorf("%s is not a regular file, and a backup is read twice", source.Name()))
	}
	backup, err := backupfile.Open(source, info.Size())
	if err == nil {
		err = backup.Check(backupfile.NewProgress(cmd.Context(), cmd.ErrOrStderr(), "checked", exactly(info.Size())))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source.Name(), err)
	}
	printf(cmd, "%s is whole: cluster %d, app %q, %d partitions, taken %s\n",
		source.Name(), backup.Cluster, backup.App, backup.Partitions, backup.Taken.Format(time.RFC3339))
	if config == nil {
		return backup, nil
	}
	return backup, backup.Fits(config)
}

func restoreReplica(cmd *cobra.Command, backup *backupfile.Archive, config *cluster.Config, name, store string) (err error) {
	replica, err := config.Replica(name)
	if err != nil {
		return err
	}
	var opener state.Opener = filestore.Open
	if store == "rocksdb" {
		var stores rocksStores
		if stores, err = newRocksStores(replica.StoreMemory, config.Partitions+1); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, stores.Close()) }()
		opener = stores.Open
	}
	written := backupfile.NewProgress(cmd.Context(), cmd.ErrOrStderr(), name, exactly(backup.Stream().Size()))
	if err := backup.Restore(config, name, opener, written); err != nil {
		return err
	}
	printf(cmd, "restored %s\n", name)
	return nil
}

func exactly(size int64) progress.Bytes { return progress.Bytes{Total: uint64(size), Exact: true} }
