package main

import (
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
)

func init() { root.AddCommand(statusCommand()) }

// The exit codes of status, which are those of a Nagios plugin.
const (
	statusDegraded = 1
	statusDown     = 2
	statusUnknown  = 3
)

func statusCommand() *cobra.Command {
	var asJSON, watch bool
	unknown := func(_ *cobra.Command, err error) error {
		if err == nil {
			return nil
		}
		return &exitError{statusUnknown, err}
	}
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the leader, each replica's progress and how many more failures the cluster can take",
		Long: `Show the leader, each replica's progress and how many more failures the cluster can take.

Exit code: 0 healthy, 1 serving with a node down or not ready, 2 not serving, 3 could not ask.`,
		Args: func(cmd *cobra.Command, args []string) error { return unknown(cmd, cobra.NoArgs(cmd, args)) },
	}
	file := clusterFlag(cmd)
	cmd.SetFlagErrorFunc(unknown)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one line of JSON for each report")
	cmd.Flags().BoolVar(&watch, "watch", false, "report every second until interrupted")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := file.load()
		if err != nil {
			return unknown(cmd, err)
		}
		client, err := admin.NewObserver(config)
		if err != nil {
			return unknown(cmd, err)
		}
		defer client.Close()
		if watch {
			return unknown(cmd, watchStatus(cmd, client, asJSON))
		}
		report := client.Survey(cmd.Context())
		if err := printReport(cmd, report, asJSON); err != nil || report.Health == admin.Healthy {
			return unknown(cmd, err)
		}
		code := map[admin.Health]int{admin.Degraded: statusDegraded, admin.Down: statusDown}[report.Health]
		return &exitError{code, errors.New("the cluster is " + string(report.Health))}
	}
	return cmd
}

func watchStatus(cmd *cobra.Command, client *admin.Client, asJSON bool) error {
	const clearScreen = "\x1b[H\x1b[2J"
	separator := "\n"
	if term.IsTerminal(int(os.Stdout.Fd())) {
		separator = clearScreen
	}
	for ctx := cmd.Context(); ; {
		report := client.Survey(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if !asJSON {
			printf(cmd, "%s%s\n", separator, time.Now().Format(time.DateTime))
		}
		if err := printReport(cmd, report, asJSON); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Second):
		}
	}
}
