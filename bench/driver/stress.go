package main

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

// touchRings laps the rings with full values. Their memory is reserved at boot, but becomes resident
// only with use, which would otherwise look like growth.
func (c *running) touchRings(ctx context.Context) error {
	const attempts = 20
	size := c.config.MaxValue - 100
	for left, attempt := int64(2*c.config.RingSize*c.config.Partitions), 0; left > 0 && attempt < attempts; attempt++ {
		summary, err := c.bench(ctx, fmt.Sprintf("--workload noop --value-size %d --warmup 0 --duration 500ms", size))
		if err != nil {
			return err
		}
		left -= summary.Ops
	}
	return nil
}

func sum[T int64 | float64](values []T) (total T) {
	for _, value := range values {
		total += value
	}
	return total
}

// overloaded twice finds the peak, and then offers ten times as much from several clients.
func overloaded(s setup, clients int) trial {
	return onCluster(s, fmt.Sprint("overload from ", clients), func(ctx context.Context, c *running) (figures, error) {
		if err := c.touchRings(ctx); err != nil {
			return nil, err
		}
		// A shorter spell is briefer than RocksDB's cycle of compactions, which could then always fall in the same one.
		got, long := figures{}, fmt.Sprint(" --duration ", 3*c.lab.duration)
		for _, spell := range []string{"first", "second"} {
			calm, err := c.bench(ctx, "--in-flight 8192"+long)
			if err != nil {
				return nil, err
			}
			got[peak] += calm.OpsPerSec / 2
			flooded, err := c.bench(ctx, fmt.Sprintf("--clients %d --rate %.0f", clients, 10*calm.OpsPerSec)+long)
			if err != nil {
				return nil, err
			}
			sizes, err := c.memory("VmRSS", "")
			if err != nil {
				return nil, err
			}
			got["served"] += flooded.OpsPerSec / 2
			got[spell] = sum(sizes)
		}
		return got, nil
	})
}

// grown multiplies the keys, the clients and the run time by ten, one after the other on one cluster,
// and gives the largest replica's growth since the start after each.
func grown(s setup) trial {
	return onCluster(s, "growth", func(ctx context.Context, c *running) (figures, error) {
		if err := c.touchRings(ctx); err != nil {
			return nil, err
		}
		got := figures{"budget": float64(c.config.Replicas[0].StoreMemory) / (1 << 20)}
		short := c.lab.duration / 2
		for _, step := range []struct{ name, flags string }{
			{"base", ""},
			{"clients", "--clients 500"},
			{"time", fmt.Sprint("--duration ", 10*short)},
			{"keys", "--keys 1000000"},
		} {
			base := fmt.Sprintf("--workload ycsb-a --distribution uniform --clients 50 --in-flight 2048 --warmup 0 --duration %v ", short)
			if _, err := c.bench(ctx, base+step.flags); err != nil {
				return nil, err
			}
			sizes, err := c.memory("VmRSS", "replica")
			if err != nil {
				return nil, err
			}
			got[step.name] = slices.Max(sizes) - got["base"]
		}
		highest, err := c.memory("VmHWM", "replica")
		if err != nil {
			return nil, err
		}
		got["highest"] = slices.Max(highest)
		return got, nil
	})
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// idle gives the busiest node's share of a core, in percent.
func idle(s setup) trial {
	return onCluster(s, "idle", func(ctx context.Context, c *running) (figures, error) {
		// Heartbeats take about this long to touch the pages of the memif rings for the first time.
		const settling = 10 * time.Second
		if err := pause(ctx, settling); err != nil {
			return nil, err
		}
		before, err := c.cpuTimes()
		if err != nil {
			return nil, err
		}
		began := time.Now()
		if err := pause(ctx, c.lab.duration); err != nil {
			return nil, err
		}
		elapsed := time.Since(began)
		after, err := c.cpuTimes()
		var busiest time.Duration
		for name := range after {
			busiest = max(busiest, after[name]-before[name])
		}
		return figures{"busiest": 100 * busiest.Seconds() / elapsed.Seconds()}, err
	})
}

// killed ends one node halfway through a run with default settings, and compares the throughput of
// the run's first and last thirds.
func killed(s setup, node string) trial {
	return onCluster(s, "kill "+node, func(ctx context.Context, c *running) (figures, error) {
		half := c.lab.duration
		kill := make(chan error, 1)
		go func() {
			err := pause(ctx, c.lab.warmup()+half)
			if err == nil {
				err = syscall.Kill(c.pids[node], syscall.SIGKILL)
			}
			kill <- err
		}()
		summary, err := c.tryBench(ctx, fmt.Sprint("--duration ", 2*half))
		if killErr := <-kill; killErr != nil {
			return nil, fmt.Errorf("kill %s: %w", node, killErr)
		}
		if err != nil {
			return nil, err
		}
		third := len(summary.Timeline) / 3
		rate := func(counts []int64) float64 {
			return float64(sum(counts)) / float64(third) / loadgen.TimelineStep.Seconds()
		}
		return figures{
			"stall": summary.LongestStallMS * 1e3, "errors": float64(summary.Errors),
			"before": rate(summary.Timeline[:third]), "after": rate(summary.Timeline[len(summary.Timeline)-third:]),
		}, nil
	})
}
