package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/ops/noop"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica"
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
		options := replica.Config{Cluster: config, Name: node.Name, Join: *join}
		switch config.App {
		case "noop":
			options.Machine = noop.Machine{}
		case "rocksdb":
			var stores rocksStores
			if stores, err = newRocksStores(node.StoreMemory, config.Partitions+1); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, stores.Close()) }()
			options.Machine, options.OpenStore, options.StoreCounters = kvcmd.Machine{}, stores.Open, stores.Counters
		default:
			return fmt.Errorf(`%s: ppaxos runs the apps "rocksdb" and "noop"; start the replicas of %q with its own program`,
				config.Where("app"), config.App)
		}
		shape := transportShape{eal: args, receivers: node.RXCores, senders: node.TXCores, loops: node.Loops()}
		return flags.serve(cmd, config, &node.Node, shape, func(transport packet.Transport, log *zap.Logger) error {
			options.Transport, options.Log = transport, log
			options.Clock = offsetClock(cmd.Context(), node.Name, log)
			return replica.Run(cmd.Context(), options)
		})
	}
	root.AddCommand(cmd)
}
