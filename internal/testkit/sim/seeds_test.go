//go:build !race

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
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

const quickSeeds = 250

// rareEvents must each happen in some seed of a run, or the faults no longer reach the code behind them.
var rareEvents = strings.Fields(`
	coordinator.coordinator_stand_downs coordinator.leaders_shunned coordinator.rounds_renewed
	coordinator.routes_repointed
	probation.logs_readmitted probation.logs_recovered probation.logs_believed sim.vote_logs_damaged sim.vote_logs_put_aside
	engine.checkpoints_installed engine.drop_beyond_window engine.drop_other_epoch engine.duplicate_values
	engine.effects_redone engine.extra_log_fills engine.fragments_refused engine.joins engine.peer_log_values
	engine.repairs_with_noop engine.repairs_with_vote engine.sessions_evicted engine.spilled_chunks_read
	engine.spills_abandoned engine.storage_recoveries engine.wipes
	engine.damage_found engine.damage_repaired engine.disputes engine.times_outvoted sim.scrubs
	engine.clocks_disagreed engine.machine_wakes engine.values_parked sim.leases_expired sim.leases_renewed
	pipeline.drop_low_round pipeline.drop_outside_window pipeline.drop_unsynced pipeline.refused_busy
	proposer.drop_misdirected proposer.fragments_rewound proposer.pulls_sent proposer.route_abandoned
	proposer.address_changed relay.requests_relayed sim.lasting_client_cuts
	proposer.sessions_lost proposer.values_requeued
	sim.deaths_between_storage_operations sim.deaths_during_install sim.inbox_overflows sim.not_run
	sim.outcome_unknown sim.reforms_without_a_replica sim.stores_that_lost_writes sim.total_restarts`)

var (
	firstSeed   = flag.Uint64("sim.first", 1, "the first seed")
	seedCount   = flag.Uint64("sim.seeds", quickSeeds, "the number of seeds")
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
	for _, name := range rareEvents {
		if seedsWith[name] == 0 && count >= quickSeeds && failures == 0 {
			t.Errorf("no seed reached %s", name)
		}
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
