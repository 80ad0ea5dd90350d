// Command rocksbound measures RocksDB alone, with a replica's options and the load generator's keys
// and values. Each core writes batches to the stores of a replica of its own.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

var (
	dir        = flag.String("dir", "", "the `directory` under which the stores are made")
	partitions = flag.Int("partitions", 4, "the stores on each core")
	batch      = flag.Int("batch", 256, "the puts in one write")
	memory     = flag.Int64("store-memory", 192<<20, "the budget of each core's stores in `bytes`")
	warmup     = flag.Duration("warmup", 500*time.Millisecond, "the time before the measurement")
	duration   = flag.Duration("duration", 2*time.Second, "the length of the measurement")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "rocksbound:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	if *partitions < 1 || *partitions > cluster.MaxPartitions || *batch < 1 || *duration <= 0 {
		return fmt.Errorf("--batch and --duration must be above zero, and --partitions from 1 to %d", cluster.MaxPartitions)
	}
	root, err := os.MkdirTemp(*dir, "rocksbound-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(root)) }()
	keys := make([][][]byte, *partitions)
	for number := range loadgen.DefaultKeys {
		key := fmt.Appendf(nil, "bench:%010d", number)
		partition := cluster.PartitionOf(key, *partitions)
		keys[partition] = append(keys[partition], key)
	}

	rates := make([]float64, runtime.NumCPU())
	var cores errgroup.Group
	for core := range rates {
		cores.Go(func() (err error) {
			rates[core], err = runCore(ctx, filepath.Join(root, strconv.Itoa(core)), keys)
			return err
		})
	}
	if err := cores.Wait(); err != nil {
		return err
	}
	var total float64
	for _, rate := range rates {
		total += rate
	}
	return json.NewEncoder(os.Stdout).Encode(map[string]float64{"cores": float64(len(rates)), "ops_per_sec": total})
}

func runCore(ctx context.Context, root string, keys [][][]byte) (rate float64, err error) {
	// A replica has one more store, for the extra log.
	opener := rockskv.NewOpener(*memory, len(keys)+1)
	defer func() { err = errors.Join(err, opener.Close()) }()
	stores := make([]state.Store, len(keys))
	for partition := range stores {
		path := filepath.Join(root, strconv.Itoa(partition))
		if err := os.MkdirAll(path, 0o700); err != nil {
			return 0, err
		}
		if stores[partition], err = opener.Open(path, true); err != nil {
			return 0, err
		}
		defer func() { err = errors.Join(err, stores[partition].Close()) }()
	}
	if _, err := write(ctx, stores, keys, *warmup); err != nil {
		return 0, err
	}
	return write(ctx, stores, keys, *duration)
}

func write(ctx context.Context, stores []state.Store, keys [][][]byte, length time.Duration) (rate float64, err error) {
	text := make([]byte, 1<<16)
	for i := range text {
		text[i] = '0' + byte(rand.UintN(64))
	}
	writes := make([]state.Write, *batch)
	began, batches := time.Now(), 0
	for ; time.Since(began) < length && ctx.Err() == nil; batches++ {
		partition := batches % len(stores)
		for i := range writes {
			value := text[rand.IntN(len(text)-loadgen.DefaultValueSize):][:loadgen.DefaultValueSize]
			writes[i] = state.Write{Key: keys[partition][rand.IntN(len(keys[partition]))], Value: value}
		}
		if err := stores[partition].Write(writes); err != nil {
			return 0, err
		}
	}
	return float64(batches*len(writes)) / time.Since(began).Seconds(), ctx.Err()
}
