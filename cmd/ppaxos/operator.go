package main

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// asOperator makes cmd run with the operator's certificate, and adds --cluster and --timeout to it.
// A timeout of 0 is none.
func asOperator(cmd *cobra.Command, timeout time.Duration, run func(context.Context, *admin.Client, []string) error) *cobra.Command {
	file := clusterFlag(cmd)
	cmd.Flags().DurationVar(&timeout, "timeout", timeout, "give up after this long; 0 waits for as long as there is progress")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := file.load()
		if err != nil {
			return err
		}
		client, err := admin.NewClient(config, credentials.OperatorFile)
		if err != nil {
			return err
		}
		defer client.Close()
		ctx := cmd.Context()
		if timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeoutCause(ctx, timeout, fmt.Errorf("gave up after %v", timeout))
			defer cancel()
		}
		return run(ctx, client, args)
	}
	return cmd
}

// printf writes to standard output, where cobra's own Printf writes to standard error.
func printf(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintf(cmd.OutOrStdout(), format, args...)
}

// printReport writes a report as text, or as one line of JSON.
func printReport(cmd *cobra.Command, report fmt.Stringer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(report)
	}
	_, err := fmt.Fprint(cmd.OutOrStdout(), report)
	return err
}
