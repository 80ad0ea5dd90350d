package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// nodeFlags are the flags of the commands that run one node.
type nodeFlags struct {
	file     *clusterFile
	name     string
	io       *choice[cluster.IO]
	busyPoll bool
}

func addNodeFlags(cmd *cobra.Command) *nodeFlags {
	f := &nodeFlags{file: clusterFlag(cmd), io: ioChoice()}
	cmd.Flags().StringVar(&f.name, "name", "", "the node's `name` in the cluster file")
	cmd.Flags().Var(f.io, "io", "the packet back end (default: as the cluster file says)")
	cmd.Flags().BoolVar(&f.busyPoll, "busy-poll", false, "spin even when idle; each loop takes a whole core")
	cobra.CheckErr(cmd.MarkFlagRequired("name"))
	return f
}

// serve applies the flags to a node, and calls run with the node's transport and logger.
func (f *nodeFlags) serve(cmd *cobra.Command, config *cluster.Config, node *cluster.Node, shape transportShape,
	run func(packet.Transport, *zap.Logger) error,
) error {
	node.IO = cmp.Or(f.io.value, node.IO)
	if cmd.Flags().Changed("busy-poll") {
		node.BusyPoll = f.busyPoll
	}
	log := newLogger().Named(node.Name)
	transport, err := openTransport(config, node, shape, log)
	if err != nil {
		return err
	}
	if err := errors.Join(run(transport, log), transport.Close()); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}
