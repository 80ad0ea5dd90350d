package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"math/rand/v2"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/p4config"
)

func init() {
	p4 := &cobra.Command{
		Use: "p4", Short: "Set up P4 switches", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	p4.AddCommand(p4ConfigCommand())
	root.AddCommand(p4)
}

func p4ConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config --name NAME",
		Short: "Print a P4 switch's tables, multicast groups and boot nonce",
		Long: `Print a P4 switch's set-up: a script for bfrt_python, or commands for simple_switch_CLI.

The Tofino script draws a boot nonce each time it runs. The BMv2 commands hold one, so
make them anew for each start of the switch: a reused nonce can lose chosen values.`,
		Example: "  ppaxos p4 config --cluster cluster.toml --name tor --target bmv2 | simple_switch_CLI",
		Args:    cobra.NoArgs,
	}
	file := clusterFlag(cmd)
	name := cmd.Flags().String("name", "", "the switch's `name` in the cluster file")
	target := choice[cluster.Target]{allowed: []cluster.Target{cluster.Tofino, cluster.BMv2}}
	cmd.Flags().Var(&target, "target", "the form to print (default: the switch's target)")
	cobra.CheckErr(cmd.MarkFlagRequired("name"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := file.load()
		if err != nil {
			return err
		}
		node, err := config.Switch(*name)
		if err != nil {
			return err
		}
		if node.Target != cluster.Software {
			node.Target = cmp.Or(target.value, node.Target)
		}
		setup, err := p4config.New(config, *name)
		if err != nil {
			return err
		}
		text := setup.Tofino()
		if node.Target == cluster.BMv2 {
			text = setup.BMv2(1 + rand.Uint32N(math.MaxUint32))
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "%s needs the program from: make p4-%s %s\n", *name, node.Target, setup.Shape())
		_, err = io.WriteString(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}
