package main

import (
	"errors"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/dev"
)

func init() {
	cmd := &cobra.Command{
		Use:   "dev --dir DIR",
		Short: "Run a whole cluster on this machine",
		Long: `Run two leaders, three acceptors and three replicas as processes on loopback, until Ctrl-C.
It prints a line that starts with "ready" once the cluster serves. A node that is killed stays dead.

  DIR/cluster.toml   the cluster file, for the --cluster flag of the other commands
  DIR/data/NAME/     each node's data
  DIR/log/NAME.log   each node's log
  DIR/run/NAME.pid   each running node's process id

A directory that holds a cluster is reused, and a flag that is left out keeps its value from there.`,
		Example: "  ppaxos dev --dir /tmp/demo\n  ppaxos dev --dir /tmp/fast --io dpdk --app noop --durability wal --colocate",
		Args:    cobra.NoArgs,
	}
	var options dev.Options
	io, app := ioChoice(), &choice[string]{allowed: []string{"rocksdb", "noop"}}
	durability := &choice[cluster.Durability]{allowed: []cluster.Durability{cluster.Sync, cluster.WAL}}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&options.Dir, "dir", "", "the `directory` for the cluster's files")
	flags.Var(io, "io", "the packet back end; dpdk uses memif and needs no NIC or hugepages (default udp)")
	flags.Var(app, "app", "the state machine (default rocksdb)")
	flags.Var(durability, "durability", "what an acknowledged write survives (default sync)")
	flags.Var((*positive)(&options.Partitions), "partitions", "the number of partitions (default 4)")
	flags.BoolVar(&options.Colocate, "colocate", false, "put the acceptors in the primary leader's process")
	flags.BoolVar(&options.Router, "router", false, "have the backup leader steer a reserved leader address")
	flags.BoolVar(&options.Encrypt, "encrypt", false, "encrypt and authenticate every packet")
	flags.Var((*positive)(&options.BasePort), "base-port", "the first of the ports to use (default: the first free ones from 7400)")
	flags.StringVar(&options.RESP, "resp", "", "also run the Redis gateway at this `address`")
	flags.StringSliceVar(&options.Join, "join", nil, "start this `replica` with --join, to rebuild its data")
	flags.Var((*positive)(&options.RingSize), "ring-size", "the slots in each log's window")
	flags.Var((*positive)(&options.MaxValue), "max-value", "the bytes that one instance holds (default: what fits the MTU)")
	flags.Var((*positive)(&options.MTU), "mtu", "the largest IP packet, in bytes")
	flags.Uint64Var(&options.FirstInstance, "first-instance", 0, "where the logs of a new cluster start")
	flags.Var((*positive)(&options.Workers), "workers", "the workers in each replica (default 1)")
	rx := flags.Int("rx-cores", 0, "the RX loops in each replica; with 0 the first worker receives")
	tx := flags.Int("tx-cores", 0, "the TX loops in each replica; with 0 the first worker transmits")
	busyPoll := flags.Bool("busy-poll", false, "have every loop spin even when idle")
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		options.IO, options.App, options.Durability = io.value, app.value, durability.value
		options.RXCores, options.TXCores = ifGiven(cmd, "rx-cores", rx), ifGiven(cmd, "tx-cores", tx)
		options.BusyPoll, options.LogLevel = ifGiven(cmd, "busy-poll", busyPoll), logLevel.value
		if options.Program, err = os.Executable(); err != nil {
			return err
		}
		// A script may close its pipe once it has read the ready line. The cluster has to outlive that.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		return dev.Run(cmd.Context(), options, cmd.OutOrStdout())
	}
	root.AddCommand(cmd)
}

// ifGiven returns a flag's variable, or nil if the command line leaves the flag out.
func ifGiven[T any](cmd *cobra.Command, flag string, variable *T) *T {
	if cmd.Flags().Changed(flag) {
		return variable
	}
	return nil
}

// positive is an integer flag that refuses 0, which stands for a flag that was left out.
type positive int

func (p *positive) String() string { return strconv.Itoa(int(*p)) }
func (p *positive) Type() string   { return "int" }

func (p *positive) Set(text string) error {
	value, err := strconv.Atoi(text)
	if err != nil || value < 1 {
		return errors.New("use a whole number above 0")
	}
	*p = positive(value)
	return nil
}
