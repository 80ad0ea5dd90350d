package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/storage/backupfile"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

func init() {
	var from string
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a live cluster's data at one point of its history",
		Long: `Save a live cluster's data at one point of its history.

The backup holds every write that was acknowledged before the command began. FILE appears only when it is whole.`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&from, "from", "", "the `replica` to read (default: the one furthest ahead, and the next if that fails)")
	root.AddCommand(asOperator(cmd, 0, func(ctx context.Context, client *admin.Client, args []string) error {
		return saveBackup(ctx, cmd, client, from, args[0])
	}))
}

func saveBackup(ctx context.Context, cmd *cobra.Command, client *admin.Client, from, path string) error {
	for _, taken := range []string{path, path + durable.PartialSuffix} {
		if _, err := os.Lstat(taken); err == nil {
			return fmt.Errorf("%s exists: choose another name, or remove it", taken)
		}
	}
	config, taken := client.Config(), time.Now().UTC().Truncate(time.Second)
	err := client.Backup(ctx, from, func(stream *transfer.Download) error {
		header := backupfile.Header{Cluster: config.ID, App: config.App, Partitions: config.Partitions, Replica: stream.Replica, Taken: taken}
		received := backupfile.NewProgress(ctx, cmd.ErrOrStderr(), "received", progress.Bytes{Total: stream.Progress().Total})
		var sum []byte
		err := durable.Write(path, 0o600, func(file io.Writer) (err error) {
			sum, err = backupfile.Write(io.MultiWriter(file, received), header, stream)
			return err
		})
		if err == nil {
			printf(cmd, "wrote %s: %d bytes from %s, SHA-256 %x\n", path, received.Bytes(), stream.Replica, sum)
		}
		return err
	}, func(failure error) { fmt.Fprintf(cmd.ErrOrStderr(), "%v; trying another replica\n", failure) })
	if err != nil {
		return fmt.Errorf("no backup was made: %w", err)
	}
	return nil
}
