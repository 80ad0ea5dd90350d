package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/encrypted"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// setUpInFlight is the pressure while sessions are opened and keys written.
const setUpInFlight = 2048

// connecting names the first phase.
const connecting = "connecting"

// Run loads a cluster through a transport, which it leaves open. If ctx ends during a measurement,
// it returns what it has measured until then.
func Run(ctx context.Context, config *cluster.Config, transport packet.Transport, options Options) (*Summary, error) {
	if err := options.Complete(config); err != nil {
		return nil, err
	}
	g := &generator{options: &options, workload: newWorkload(&options, config.Partitions, rand.Uint64())}
	transport, err := encrypted.Client(transport, config)
	if err != nil {
		return nil, err
	}
	g.clients, err = newClients(clientcore.Config{Cluster: config, Batch: options.Batch, Done: g.done}, options.Clients, transport)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { g.interrupted.Store(true) })()

	var results []Result
	launchErr := transport.Launch([]func(){func() {
		defer g.clients.close()
		if err = g.setUp(); err == nil {
			results = g.measure()
		}
	}})
	if err := cmp.Or(launchErr, err); err != nil {
		return nil, err
	}
	if len(results) == 0 {
		return nil, errors.New("interrupted before anything was measured")
	}
	summary := &Summary{
		Workload: options.Workload, Distribution: options.Distribution, Keys: options.Keys, ValueSize: options.ValueSize,
		MultiShare: options.MultiShare, Clients: options.Clients, Batch: options.Batch,
		Partitions: config.Partitions, Durability: config.Durability, Counters: g.clients.counters(),
	}
	summary.setResults(results, options.Sweep)
	return summary, nil
}

// setUp opens every session, and writes every key if the workload reads.
func (g *generator) setUp() error {
	w, options := g.workload, g.options
	sets := make([]uint64, w.partitions)
	for partition := range sets {
		sets[partition] = 1 << partition
	}
	if options.MultiShare > 0 {
		sets = append(sets, sets[0]|sets[1])
	}
	err := g.runSetUp(connecting, options.Clients, len(sets)*options.Clients, func(index int64, op *operation) ([]byte, uint64) {
		*op = operation{}
		return nil, sets[int(index)/options.Clients]
	})
	if err != nil || options.mix.readShare == 0 {
		return err
	}
	return g.runSetUp("writing the keys", 1, options.Keys, func(index int64, op *operation) ([]byte, uint64) {
		return w.put(op, uint32(index))
	})
}

func (g *generator) runSetUp(name string, clients, count int, commands source) error {
	inFlight := min(setUpInFlight, maxBytesInFlight/(putOverhead+g.options.ValueSize))
	g.run(&phase{
		name: name, load: load{inFlight: inFlight}, clients: clients, count: int64(count), source: commands, setUp: true,
		connecting: name == connecting,
	})
	if err := g.recorder.firstError; err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (g *generator) measure() (results []Result) {
	for _, load := range g.options.loads() {
		if g.interrupted.Load() {
			break
		}
		name := fmt.Sprintf("%d in flight", load.inFlight)
		if load.rate > 0 {
			name = fmt.Sprintf("offering %.0f/s", load.rate)
		}
		g.run(&phase{name: name, load: load, clients: g.options.Clients, count: math.MaxInt64, source: g.mixed})
		if g.recorder.end > g.recorder.start {
			result := g.recorder.result(load)
			result.Unsent = g.unsent()
			results = append(results, result)
		}
	}
	return results
}

func (g *generator) mixed(_ int64, op *operation) ([]byte, uint64) { return g.workload.next(op) }

func (s *Summary) setResults(results []Result, sweep bool) {
	s.Result = slices.MaxFunc(results, func(a, b Result) int { return cmp.Compare(a.OpsPerSec, b.OpsPerSec) })
	if !sweep {
		return
	}
	s.Errors = 0
	for _, result := range results {
		s.Errors += result.Errors
		s.FirstError = cmp.Or(s.FirstError, result.FirstError)
		result.Timeline = nil
		s.Sweep = append(s.Sweep, result)
	}
}
