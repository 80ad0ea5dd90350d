package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

// trial is one run of something that gives figures. Trials with one name are the same.
type trial struct {
	name string
	run  func(context.Context, *lab) (figures, error)
}

type figures map[string]float64

// The figures of trials that measure at several numbers in flight. Those of the peak are from the
// number with the highest throughput, and lone is the median latency with one in flight.
const (
	peak         = "peak"
	peakInFlight = "in flight"
	peakP99      = "p99"
	lone         = "lone"
)

func best(results []loadgen.Result) (figures, error) {
	got := figures{}
	for _, r := range results {
		if r.Errors > 0 || r.OpsPerSec == 0 {
			return nil, fmt.Errorf("with %d in flight, %d commands failed: %s", r.InFlight, r.Errors, cmp.Or(r.FirstError, "none was answered"))
		}
		if r.OpsPerSec > got[peak] {
			got[peak], got[peakInFlight], got[peakP99] = r.OpsPerSec, float64(r.InFlight), r.Latency.P99
		}
		if r.InFlight == 1 {
			got[lone] = r.Latency.P50
		}
	}
	return got, nil
}

// loaded measures a cluster in a closed loop at each number in flight.
func loaded(s setup, flags string, inFlight ...int) trial {
	return onCluster(s, fmt.Sprintf("bench %s --in-flight %v", flags, inFlight), func(ctx context.Context, c *running) (figures, error) {
		var results []loadgen.Result
		for _, level := range inFlight {
			summary, err := c.bench(ctx, fmt.Sprintf("%s --in-flight %d", flags, level))
			if err != nil {
				return nil, err
			}
			results = append(results, summary.Result)
		}
		return best(results)
	})
}

func peer(name string, on medium, inFlight string) trial {
	return trial{name + " on " + string(on), func(ctx context.Context, l *lab) (figures, error) {
		var results []loadgen.Result
		args := append(l.timing(), "--peer", name, "--in-flight", inFlight, "--base-port", strconv.Itoa(l.basePort))
		if err := l.runTool(ctx, &results, "peers", on, args...); err != nil {
			return nil, err
		}
		return best(results)
	}}
}

const replicas = 3

// rocksBound gives as its peak the puts that each of three replicas could take if nothing else ran.
func rocksBound(partitions int) trial {
	return trial{"RocksDB alone", func(ctx context.Context, l *lab) (figures, error) {
		var result loadgen.Result
		err := l.runTool(ctx, &result, "rocksbound", disk, append(l.timing(), "--partitions", strconv.Itoa(partitions))...)
		return figures{peak: result.OpsPerSec / replicas}, err
	}}
}

// cores is where a program may run.
type cores string

const (
	everyCore cores = "every core"
	oneCore   cores = "one core"
)

// replayed names each figure by its number of workers.
func replayed(on cores, flags ...string) trial {
	return trial{fmt.Sprint("replay on ", on, " ", flags), func(ctx context.Context, l *lab) (figures, error) {
		var results []struct {
			Workers   int     `json:"workers"`
			OpsPerSec float64 `json:"ops_per_sec"`
		}
		run := func() error {
			return l.runTool(ctx, &results, "replay", ramdisk, slices.Concat(flags, []string{"--duration", l.duration.String()})...)
		}
		var err error
		if on == oneCore {
			err = confined(run)
		} else {
			err = run()
		}
		got := figures{}
		for _, r := range results {
			got[strconv.Itoa(r.Workers)] = r.OpsPerSec
		}
		return got, err
	}}
}

func forwarded() trial {
	return trial{"forwarding", func(ctx context.Context, l *lab) (figures, error) {
		var result struct {
			Testpmd, Leader, Acceptor struct {
				Rate float64 `json:"packets_per_sec"`
			}
		}
		tool := command(ctx, filepath.Join(l.tools, "forwarding"), "--ppaxos", l.ppaxos, "--rounds", "1", "--duration", l.duration.String())
		err := decodeOutput(tool, &result)
		return figures{"testpmd": result.Testpmd.Rate, "leader": result.Leader.Rate, "acceptor": result.Acceptor.Rate}, err
	}}
}
