package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/noop"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv"
)

func init() {
	cmd := &cobra.Command{
		Use:   "replica --cluster FILE --name NAME [-- EAL args]",
		Short: "Run a replica",
		Long: `Run one replica of the cluster file. On DPDK it needs an lcore for each RX loop, worker and
TX loop. SIGTERM makes it answer the commands in hand, sync its stores and exit with code 0.`,
		Args: onlyEALArgs,
	}
	flags := addNodeFlags(cmd)
	join := cmd.Flags().Bool("join", false, "rebuild missing data from the other replicas")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		config, err := flags.file.load()
		if err != nil {
			return err
		}
		node, err := config.Replica(flags.name)
		if err != nil {
			return err
		}
		options, release, err := withApp(config, node)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, release()) }()
		shape := transportShape{eal: args, receivers: node.RXCores, senders: node.TXCores, loops: node.Loops()}
		return flags.serve(cmd, config, &node.Node, shape, func(transport packet.Transport, log *zap.Logger) error {
			options.Transport, options.Log, options.Join = transport, log, *join
			return replica.Run(cmd.Context(), options)
		})
	}
	root.AddCommand(cmd)
}

// withApp returns a replica's configuration with the state machine and stores that the cluster file names.
func withApp(config *cluster.Config, node *cluster.Replica) (options replica.Config, release func() error, err error) {
	options = replica.Config{Cluster: config, Name: node.Name}
	switch config.App {
	case "noop":
		options.Machine, options.OpenStore = noop.Machine{}, filestore.Open
		return options, func() error { return nil }, nil
	case "rocksdb":
		stores := rockskv.NewOpener(node.StoreMemory, config.Partitions+1)
		options.Machine, options.OpenStore, options.StoreCounters = rockskv.Machine{}, stores.Open, stores.Counters
		return options, stores.Close, nil
	default:
		return options, nil, fmt.Errorf(`%s: ppaxos has the apps "rocksdb" and "noop"; %q runs in a program of its own`,
			config.Where("app"), config.App)
	}
}
