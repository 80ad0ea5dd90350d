package sim

import (
	"bufio"
	"bytes"
	"flag"
	"io"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	firstSeed   = flag.Uint64("sim.first", 1, "the first seed")
	seedCount   = flag.Uint64("sim.seeds", 0, "the number of seeds; 0 is a quick share")
	maxFailures = flag.Int("sim.failures", 1, "the number of failing seeds after which to stop")
	tracing     = flag.Bool("sim.trace", false, "print every packet and event; use it with one seed or scenario")
)

func traceOutput(t *testing.T) io.Writer {
	if !*tracing {
		return nil
	}
	buffered := bufio.NewWriter(os.Stdout)
	t.Cleanup(func() { _ = buffered.Flush() })
	return buffered
}

func TestSeeds(t *testing.T) {
	count := *seedCount
	if count == 0 {
		count = quickSeeds
	}
	var (
		taken    atomic.Uint64
		running  sync.WaitGroup
		mutex    sync.Mutex
		failures int
		// seedsWith counts the seeds in which each counter moved.
		seedsWith = map[string]int{}
	)
	trace := traceOutput(t)
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // The live heap is tiny.
	for range runtime.GOMAXPROCS(0) {
		running.Go(func() {
			for index := taken.Add(1) - 1; index < count; index = taken.Add(1) - 1 {
				seed := *firstSeed + index
				counters, err := Run(seed, trace)
				mutex.Lock()
				for name := range counters {
					seedsWith[name]++
				}
				if err != nil {
					t.Errorf("seed %d: %v\nreplay it with: make sim-replay SEED=%[1]d", seed, err)
					if failures++; failures >= *maxFailures {
						taken.Store(count)
					}
				}
				mutex.Unlock()
			}
		})
	}
	running.Wait()
	for _, name := range slices.Sorted(maps.Keys(seedsWith)) {
		t.Logf("%6d of %d seeds: %s", seedsWith[name], count, name)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	for seed := range uint64(2) {
		var first, second bytes.Buffer
		traced, _ := Run(seed, &first)
		_, _ = Run(seed, &second)
		untraced, _ := Run(seed, nil)
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) || !maps.Equal(traced, untraced) {
			t.Errorf("seed %d ran in two ways", seed)
		}
	}
}

const quickSeeds = 100
