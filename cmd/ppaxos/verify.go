package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
)

func init() {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare the replicas' data at a common log position",
		Long: `Compare the replicas' data at a common log position, while the cluster serves.

Exit code: 0 all answer and agree, 1 they differ, 2 they could not all be compared.`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the digests as JSON")
	root.AddCommand(asOperator(cmd, 0, func(ctx context.Context, client *admin.Client, _ []string) error {
		comparison := client.Verify(ctx, func(replica string, read progress.Bytes) {
			fmt.Fprintf(cmd.ErrOrStderr(), "%s has read %v\n", replica, read)
		})
		switch err := printReport(cmd, comparison, asJSON); {
		case err != nil || comparison.Agree:
			return err
		case len(comparison.Differ) > 0:
			return &exitError{1, errors.New("the replicas differ")}
		}
		return errors.New("not every replica could be compared at one position")
	}))
}
