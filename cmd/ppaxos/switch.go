package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/switchnode"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func init() {
	cmd := &cobra.Command{
		Use:   "switch --cluster FILE --name NAME [-- EAL args]",
		Short: "Run a leader, acceptors or both in software",
		Long: `Run the roles that the cluster file gives to one software switch. A leader also runs a
coordinator, which takes over when the active one falls silent. SIGTERM stops it with exit code 0.`,
		Args: onlyEALArgs,
	}
	flags := addNodeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := flags.file.load()
		if err != nil {
			return err
		}
		node, err := config.Switch(flags.name)
		if err != nil {
			return err
		}
		if node.Target != cluster.Software {
			return fmt.Errorf("%s has the target %q, so it runs the P4 program; see `ppaxos p4 --help`", node.Name, node.Target)
		}
		shape := transportShape{eal: args, aliases: switchnode.Aliases(config, node)}
		return flags.serve(cmd, config, &node.Node, shape, func(transport packet.Transport, log *zap.Logger) error {
			return switchnode.Run(cmd.Context(), switchnode.Config{Cluster: config, Node: node, Transport: transport, Log: log})
		})
	}
	root.AddCommand(cmd)
}
