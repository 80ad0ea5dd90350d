package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
)

func init() {
	transfer := &cobra.Command{
		Use:   "transfer NAME",
		Short: "Make another leader lead, for maintenance",
		Long: `Make another leader lead, for maintenance.

It then leads whenever it is up, until the next transfer or until every software leader has stopped.`,
		Args: cobra.ExactArgs(1),
	}
	leader := &cobra.Command{
		Use: "leader", Short: "Choose the leader", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	leader.AddCommand(asOperator(transfer, 30*time.Second, func(ctx context.Context, client *admin.Client, args []string) error {
		if err := client.TransferLeader(ctx, args[0]); err != nil {
			return err
		}
		printf(transfer, "%s leads\n", args[0])
		return nil
	}))
	root.AddCommand(leader)
}
