package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/ops/doctor"
)

func init() {
	var (
		names  []string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "doctor [-- EAL arguments]",
		Short: "Check this host for its nodes, and say how to fix what is wrong",
		Long: `Check this host for its nodes, and say how to fix what is wrong.

It also sends UDP packets of up to the cluster's mtu to each node that runs, and names the largest size that passes.
On a client's host it checks only that.

Run it as the user that runs the nodes. It changes nothing. It exits 1 if it finds a problem, and 0 despite warnings.`,
		Args: onlyEALArgs,
	}
	file := clusterFlag(cmd)
	cmd.Flags().StringSliceVar(&names, "name", nil, "a `node` to check (default: those whose admin address is this host's)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one line of JSON for each finding")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := file.load()
		if err != nil {
			return err
		}
		nodes, err := doctor.Select(config, names)
		if err != nil {
			return err
		}
		if eal := ealArgs(cmd, args); len(eal) > 0 {
			if len(nodes) != 1 {
				return errors.New("EAL arguments belong to one node: give its --name")
			}
			nodes[0].EAL = eal
		}
		findings := doctor.Examine(cmd.Context(), config, nodes, os.DirFS("/"))
		for _, finding := range findings {
			if err := printReport(cmd, finding, asJSON); err != nil {
				return err
			}
		}
		problems := slices.DeleteFunc(findings, func(f doctor.Finding) bool { return f.Level != doctor.Problem })
		if len(problems) > 0 {
			return &exitError{1, fmt.Errorf("problems found: %d", len(problems))}
		}
		return nil
	}
	root.AddCommand(cmd)
}
