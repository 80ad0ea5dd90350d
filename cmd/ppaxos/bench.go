package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen/report"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
)

type benchFlags struct {
	file       *clusterFile
	options    loadgen.Options
	io         *choice[cluster.IO]
	name, page string
	json       bool
}

func init() {
	cmd := &cobra.Command{
		Use:   "bench --cluster FILE [-- EAL args]",
		Short: "Measure a cluster's throughput and latency",
		Long: `Load a cluster and report its throughput and latency. Only commands whose reply arrived and
was right are counted. Every workload but noop overwrites the keys from bench:0000000000 up.

It runs at the cluster file's first client place if there is one, and else on kernel UDP.
The exit code is 1 if any command failed.`,
		Example: `  ppaxos bench --cluster cluster.toml --workload noop --batch 1 --json
  ppaxos bench --cluster cluster.toml --workload ycsb-a --rate 50000
  ppaxos bench --cluster cluster.toml --sweep --duration 2s --report bench.html`,
		Args: onlyEALArgs,
	}
	b := &benchFlags{file: clusterFlag(cmd), io: ioChoice()}
	o, flags := &b.options, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.Workload, "workload", "", "the `mix`: "+loadgen.Workloads()+" (default put, or noop for that app)")
	flags.DurationVar(&o.Duration, "duration", 5*time.Second, "the length of a measurement")
	flags.DurationVar(&o.Warmup, "warmup", 500*time.Millisecond, "the time under load before a measurement")
	flags.Var((*positive)(&o.InFlight), "in-flight", "the most pending commands (default 512; 16384 with --sweep; 65536 with --rate)")
	flags.IntVar(&o.Batch, "batch", 0, "the most commands in a packet (default: as many as fit)")
	flags.Float64Var(&o.Rate, "rate", 0, "offer this many commands a second in an open loop (default: a closed loop)")
	flags.BoolVar(&o.Sweep, "sweep", false, "measure at rising loads, up to --rate or else --in-flight")
	flags.IntVar(&o.Keys, "keys", loadgen.DefaultKeys, "the number of keys")
	flags.IntVar(&o.ValueSize, "value-size", loadgen.DefaultValueSize, "the `bytes` in a value; a put or no-op is 19 more")
	flags.StringVar(&o.Distribution, "distribution", "", "the `popularity` of keys: uniform or zipfian (default zipfian for ycsb, else uniform)")
	flags.Float64Var(&o.MultiShare, "multi", 0, "the `share` of commands, from 0 to 1, that span two partitions")
	flags.IntVar(&o.Clients, "clients", 1, "the number of clients, each with its own sessions")
	flags.DurationVar(&o.Timeout, "timeout", 10*time.Second, "the wait after which a command is an error")
	flags.Var(b.io, "io", "the packet back end (default: that of the client place, else udp)")
	flags.StringVar(&b.name, "name", "", "the client `place` of the cluster file to run at")
	flags.BoolVar(&b.json, "json", false, "print the results as JSON")
	flags.StringVar(&b.page, "report", "", "also write the results to this HTML `file`")
	cmd.RunE = b.run
	root.AddCommand(cmd)
}

func (b *benchFlags) run(cmd *cobra.Command, eal []string) (err error) {
	config, err := b.file.load()
	if err != nil {
		return err
	}
	if err := b.options.Complete(config); err != nil {
		return err
	}
	if b.page != "" {
		if err := checkWritable(b.page); err != nil {
			return fmt.Errorf("--report: %w", err)
		}
	}
	node, err := b.place(config, len(eal) > 0)
	if err != nil {
		return err
	}
	if !cmd.Flags().Changed("log-level") {
		logLevel.value = "warn"
	}
	transport, err := openTransport(config, node, transportShape{eal: eal}, newLogger())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, transport.Close()) }()
	defer poll.ReserveProcessors(1)()

	stopProgress := b.showProgress()
	summary, err := loadgen.Run(cmd.Context(), config, transport, b.options)
	stopProgress()
	if err != nil {
		return err
	}
	summary.IO = node.IO
	return b.publish(cmd.OutOrStdout(), summary)
}

// place returns where on the network the load generator runs.
func (b *benchFlags) place(config *cluster.Config, hasEAL bool) (*cluster.Node, error) {
	switch {
	case b.name != "":
		named, err := config.Client(b.name)
		if err == nil && b.io.value != "" {
			named.IO = b.io.value
		}
		return named, err
	case b.io.value != cluster.UDP && len(config.Clients) > 0:
		return &config.Clients[0], nil
	case b.io.value == cluster.DPDK, b.io.value == "" && hasEAL:
		return nil, errors.New("on DPDK the load generator needs an address and ports: add a [[client]] to the cluster file")
	}
	source, err := udp.ClientSource(config)
	return &cluster.Node{Name: "bench", IO: cluster.UDP, Address: source.AddrPort()}, err
}

func (b *benchFlags) showProgress() (stop func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func() {}
	}
	updates, erased := make(chan loadgen.Progress, 1), make(chan struct{})
	b.options.Progress = updates
	go func() {
		report.ShowProgress(os.Stderr, updates)
		close(erased)
	}()
	return func() {
		close(updates)
		<-erased
	}
}

func (b *benchFlags) publish(out io.Writer, summary *loadgen.Summary) (err error) {
	if b.json {
		err = json.NewEncoder(out).Encode(summary)
	} else {
		err = report.Text(out, summary)
	}
	if b.page != "" {
		err = errors.Join(err, report.WritePage(b.page, summary))
	}
	if err == nil && summary.Errors > 0 {
		return &exitError{code: 1, err: fmt.Errorf("%d commands failed; the first: %s", summary.Errors, summary.FirstError)}
	}
	return err
}

// checkWritable finds a bad path before a long run, and changes nothing.
func checkWritable(path string) error {
	_, statErr := os.Lstat(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if statErr != nil {
		err = os.Remove(path)
	}
	return errors.Join(err, file.Close())
}
