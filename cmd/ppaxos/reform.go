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
		Short: "Re-form a waiting cluster without a node, giving up what only it holds",
		Long: `Re-form a waiting cluster without a node, giving up what only it holds.

After a majority of the acceptors lost their memory, the latest writes may exist on a single
replica, or in a single vote log. So the cluster waits for every replica, and for a silent
switch whose vote log may matter. Going on without one can lose acknowledged writes: use this
only for a node that is gone for good.

Name all the missing replicas, or all the silent switches. Giving up replicas gives up the
silent switches too. A replica that returns discards its data and joins again. The vote logs
of the switches that answer are kept, so never remove those.`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringSliceVar(&without, "without", nil, "a missing `node`, replica or switch; name each of them")
	cobra.CheckErr(cmd.MarkFlagRequired("without"))
	root.AddCommand(asOperator(cmd, 5*time.Minute, func(ctx context.Context, client *admin.Client, _ []string) error {
		if err := client.Reform(ctx, without); err != nil {
			return err
		}
		printf(cmd, "re-forming without %s: writes that no other node had stored are lost, even acknowledged ones;\n"+
			"a replica that was left out discards its data when it returns\n", strings.Join(without, ", "))
		if err := client.WaitServing(ctx); err != nil {
			return err
		}
		printf(cmd, "the cluster serves\n")
		return nil
	}))
}
