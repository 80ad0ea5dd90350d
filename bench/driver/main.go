// Command driver is `make bench`. It runs the experiments and the peers in turn, for several rounds,
// and prints the medians and their spread as Markdown.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	var l lab
	flag.StringVar(&l.ppaxos, "ppaxos", "bin/ppaxos", "the ppaxos `binary`")
	flag.StringVar(&l.tools, "tools", "build/bench", "the `directory` with the other benchmark programs")
	flag.StringVar(&l.disk, "disk", "/var/tmp", "a `directory` on a disk")
	flag.StringVar(&l.ramdisk, "ramdisk", "/dev/shm", "a `directory` on a tmpfs")
	flag.IntVar(&l.basePort, "base-port", 23500, "the first of the loopback ports to use")
	flag.DurationVar(&l.duration, "duration", 2*time.Second, "the length of one measurement")
	rounds := flag.Int("rounds", 3, "how often everything is measured")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: driver [flags] [row...]\nRows: %s\n", rowNames())
		flag.PrintDefaults()
	}
	flag.Parse()
	rows, err := selectRows(flag.Args())
	if err != nil {
		return err
	}
	if *rounds < 1 || l.duration < 200*time.Millisecond {
		return errors.New("--rounds must be at least 1, and --duration at least 200ms")
	}
	if err := l.checkDirectories(); err != nil {
		return err
	}
	measured, failures := measure(ctx, &l, rows, *rounds)
	fmt.Printf("%s. Rounds: %d, of %v a measurement. Figures are medians, with their range.\n\n%s",
		describeMachine(), *rounds, l.duration, table(rows, measured))
	return errors.Join(failures, ctx.Err())
}

func rowNames() string {
	var names []string
	for _, r := range allRows() {
		names = append(names, r.name)
	}
	return strings.Join(names, " ")
}

func selectRows(names []string) ([]row, error) {
	rows := allRows()
	for _, name := range names {
		if !slices.ContainsFunc(rows, func(r row) bool { return r.name == name }) {
			return nil, fmt.Errorf("there is no row %q; the rows are: %s", name, rowNames())
		}
	}
	return slices.DeleteFunc(rows, func(r row) bool { return len(names) > 0 && !slices.Contains(names, r.name) }), nil
}

// measure runs each trial once in each round, so that a slow spell of the machine falls on all alike.
func measure(ctx context.Context, l *lab, rows []row, rounds int) (measured results, failures error) {
	measured = results{}
	trials := trialsOf(rows)
	for round := range rounds {
		for _, t := range trials {
			began := time.Now()
			got, err := t.run(ctx, l)
			if ctx.Err() != nil {
				return measured, failures
			}
			fmt.Fprintf(os.Stderr, "round %d of %d, %.0f s: %s: %v\n", round+1, rounds, time.Since(began).Seconds(), t.name, got)
			if err != nil {
				fmt.Fprintln(os.Stderr, "  failed:", err)
				got, failures = nil, errors.Join(failures, fmt.Errorf("%s failed in round %d", t.name, round+1))
			}
			measured[t.name] = append(measured[t.name], got)
		}
	}
	return measured, failures
}

func trialsOf(rows []row) (trials []trial) {
	for _, r := range rows {
		for _, l := range r.lines {
			for _, f := range []figure{l.value, l.against} {
				if f.trial.run != nil && !slices.ContainsFunc(trials, func(t trial) bool { return t.name == f.trial.name }) {
					trials = append(trials, f.trial)
				}
			}
		}
	}
	return trials
}
