// Command peers measures the systems that ppaxos is compared with, three nodes each on loopback.
// It is a module of its own so that their dependencies stay out of ppaxos.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	nodes       = 3
	commandSize = 64
	// patience bounds the wait for an election and for each command.
	patience = 30 * time.Second
)

// peer is a running cluster.
type peer interface {
	// drive keeps inFlight commands pending until the measurement ends.
	drive(ctx context.Context, inFlight int, m *measurement)
	close()
}

var peers = map[string]func(ctx context.Context, dir string, basePort int) (peer, error){
	"dragonboat": startDragonboat,
	"etcd":       startEtcd,
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	name := flag.String("peer", "", "dragonboat or etcd")
	dir := flag.String("dir", "", "an empty `directory` for the data")
	basePort := flag.Int("base-port", 23500, "the first of six loopback ports")
	levels := flag.String("in-flight", "1,256", "the numbers of pending commands to measure, separated by commas")
	warmup := flag.Duration("warmup", 500*time.Millisecond, "the time before each measurement")
	duration := flag.Duration("duration", 2*time.Second, "the length of each measurement")
	flag.Parse()
	start, known := peers[*name]
	if !known || *dir == "" || *duration <= 0 {
		return errors.New("give --peer dragonboat or --peer etcd, a --dir, and a --duration above zero")
	}
	cluster, err := start(ctx, *dir, *basePort)
	if err != nil {
		return fmt.Errorf("start %s: %w", *name, err)
	}
	defer cluster.close()

	var results []result
	for level := range strings.SplitSeq(*levels, ",") {
		inFlight, err := strconv.Atoi(level)
		if err != nil || inFlight < 1 {
			return fmt.Errorf("--in-flight has %q, which is not a positive number", level)
		}
		m := newMeasurement(*warmup, *duration)
		cluster.drive(ctx, inFlight, m)
		results = append(results, m.result(inFlight))
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return json.NewEncoder(os.Stdout).Encode(results)
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// await repeats check until it succeeds, and returns its last error after patience.
func await(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if err := check(); err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
	}
}
