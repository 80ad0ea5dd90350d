package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
)

func init() {
	var without []string
	cmd := &cobra.Command{
		Use:   "reform --without NAME",
		Short: "Re-form a waiting cluster without a replica, giving up what only it holds",
		Long: `Re-form a waiting cluster without a replica, giving up what only it holds.

After a majority of the acceptors lost their memory, the latest writes may exist on a single
replica, so the cluster waits for them all. Going on without one can lose acknowledged writes.
If that replica returns, it discards its data and joins again.`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringSliceVar(&without, "without", nil, "a missing `replica`; name each of them")
	cobra.CheckErr(cmd.MarkFlagRequired("without"))
	root.AddCommand(asOperator(cmd, 5*time.Minute, func(ctx context.Context, client *admin.Client, _ []string) error {
		if err := client.Reform(ctx, without); err != nil {
			return err
		}
		printf(cmd, "re-forming without %s: writes that no other replica had stored are lost, even acknowledged ones;\n"+
			"a replica that was left out discards its data when it returns\n", strings.Join(without, ", "))
		if err := client.WaitServing(ctx); err != nil {
			return err
		}
		printf(cmd, "the cluster serves\n")
		return nil
	}))
}
