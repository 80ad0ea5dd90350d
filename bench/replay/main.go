// Command replay measures one replica alone. It records the votes that a replica gets under load,
// and then feeds them from memory to new replicas with different numbers of workers.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
	"github.com/partitioned-paxos/ppaxos/internal/ops/noop"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/inprocess"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv"
)

const (
	partitions = 4
	patience   = time.Minute
)

var (
	dir      = flag.String("dir", "", "the `directory` under which the replicas keep their data")
	workload = flag.String("workload", "put", "put, on RocksDB, or noop")
	batch    = flag.Int("batch", 0, "the most commands in a vote (default: as many as fit)")
	duration = flag.Duration("duration", 2*time.Second, "the time for which votes are recorded")
	workers  = flag.Int("workers", 2, "measure with 1 to this many workers")
	memory   = flag.Int64("store-memory", 192<<20, "RocksDB's budget in `bytes`")
)

type result struct {
	Workers   int     `json:"workers"`
	OpsPerSec float64 `json:"ops_per_sec"`
}

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "replay:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	votes, err := record(ctx)
	if err != nil {
		return fmt.Errorf("record votes: %w", err)
	}
	var results []result
	for count := 1; count <= *workers; count++ {
		rate, err := replay(ctx, votes, count)
		if err != nil {
			return fmt.Errorf("replay to %d workers: %w", count, err)
		}
		results = append(results, result{count, rate})
	}
	return json.NewEncoder(os.Stdout).Encode(results)
}

// withCluster runs use beside a new cluster whose replica has a tap on its transport.
func withCluster(workers int, t tap, use func(*inprocess.Cluster) error) error {
	options := inprocess.Options{
		Machine: noop.Machine{}, Dir: *dir, Partitions: partitions, Workers: workers,
		Wrap: func(inner packet.Transport) packet.Transport { return tapped{inner, t} },
	}
	if *workload != "noop" {
		stores := rockskv.NewOpener(*memory, partitions+1)
		defer func() { _ = stores.Close() }()
		options.Machine, options.OpenStore = rockskv.Machine{}, stores.Open
	}
	c, err := inprocess.Start(options)
	if err != nil {
		return err
	}
	return errors.Join(use(c), c.Stop())
}

func record(ctx context.Context) ([][]byte, error) {
	client, err := inprocess.Listen()
	if err != nil {
		return nil, err
	}
	r := &recorder{}
	err = withCluster(1, r, func(c *inprocess.Cluster) error {
		summary, err := loadgen.Run(ctx, c.Config, client, loadgen.Options{
			Workload: *workload, Keys: loadgen.DefaultKeys, ValueSize: loadgen.DefaultValueSize,
			Batch: *batch, Clients: 1, InFlight: 2048, Duration: *duration, Timeout: patience,
		})
		if err == nil && summary.Errors > 0 {
			return errors.New(summary.FirstError)
		}
		return err
	})
	return r.votes, errors.Join(err, client.Close())
}

func replay(ctx context.Context, votes [][]byte, workers int) (rate float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	p, err := newPlayer(votes)
	if err != nil {
		return 0, err
	}
	err = withCluster(workers, p, func(c *inprocess.Cluster) error {
		if err := admin.WaitReady(ctx, c.Config); err != nil {
			return err
		}
		p.acceptors.Store(uint64(packet.AddrFrom(c.Config.Switches[0].Address)))
		select {
		case rate = <-p.finished:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("the replica did not answer every value; the recording may have lost votes: %w", ctx.Err())
		}
	})
	return rate, err
}
