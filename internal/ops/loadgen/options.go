// Package loadgen is the load generator behind `ppaxos bench`. It drives the proposer's protocol
// core from one poll loop, and counts a command only when its reply has arrived and is right.
package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// Defaults and bounds of Options.
const (
	DefaultKeys = 100_000
	// DefaultValueSize makes a put, and a no-op, 64 bytes long.
	DefaultValueSize = 64 - putOverhead

	defaultInFlight      = 512
	defaultSweepInFlight = 1 << 14
	defaultOpenInFlight  = 1 << 16

	maxInFlight = 1 << 20
	// maxBytesInFlight lowers the number in flight when values are large.
	maxBytesInFlight = 128 << 20
	maxClients       = 4096
	maxKeys          = 1_000_000_000
	maxRate          = 1e9
	maxDuration      = 24 * time.Hour
	sweepRates       = 10
)

// The key distributions.
const (
	Uniform = "uniform"
	Zipfian = "zipfian"
)

// mix is what a workload's name stands for.
type mix struct {
	name         string
	keyed        bool
	readShare    float64
	distribution string
}

var mixes = []mix{
	{"put", true, 0, Uniform},
	{"get", true, 1, Uniform},
	{"noop", false, 0, Uniform},
	{"ycsb-a", true, 0.5, Zipfian},
	{"ycsb-b", true, 0.95, Zipfian},
	{"ycsb-c", true, 1, Zipfian},
}

// Workloads lists the names that Options.Workload takes.
func Workloads() string {
	names := make([]string, len(mixes))
	for i := range mixes {
		names[i] = mixes[i].name
	}
	return strings.Join(names, ", ")
}

// Options describe a run. They are the flags of `ppaxos bench`, and errors name them so.
type Options struct {
	// Workload is by default put, or noop if that is the cluster's app.
	Workload string
	// Distribution is by default the workload's own.
	Distribution    string
	Keys, ValueSize int
	// MultiShare is the share of commands that span two partitions.
	MultiShare float64

	// Rate is the commands offered each second, or 0 for a closed loop.
	Rate float64
	// InFlight bounds the pending commands of all Clients together; 0 picks a bound.
	InFlight, Clients, Batch int
	// Sweep repeats the run at rising loads, up to Rate if that is set and else up to InFlight.
	Sweep bool

	Warmup, Duration time.Duration
	// Timeout is the wait after which a command counts as an error.
	Timeout time.Duration

	// Progress, if set, is offered the state of the run a few times a second. It is never waited for.
	Progress chan<- Progress

	mix mix
}

// Complete fills in the defaults that depend on the cluster, and checks the options.
func (o *Options) Complete(config *cluster.Config) error {
	if o.Workload == "" && config.App == "noop" {
		o.Workload = "noop"
	}
	o.Workload = cmp.Or(o.Workload, "put")
	index := slices.IndexFunc(mixes, func(m mix) bool { return m.name == o.Workload })
	if index < 0 {
		return fmt.Errorf("--workload %q is not one of %s", o.Workload, Workloads())
	}
	o.mix = mixes[index]
	o.Distribution = cmp.Or(o.Distribution, o.mix.distribution)
	switch {
	case o.InFlight != 0:
	case o.Rate > 0:
		o.InFlight = defaultOpenInFlight
	case o.Sweep:
		o.InFlight = defaultSweepInFlight
	default:
		o.InFlight = defaultInFlight
	}
	if err := cmp.Or(o.checkRanges(), o.checkAgainst(config)); err != nil {
		return err
	}
	o.InFlight = min(o.InFlight, maxBytesInFlight/(putOverhead+o.ValueSize))
	return nil
}

func (o *Options) checkRanges() error {
	if o.Distribution != Uniform && o.Distribution != Zipfian {
		return fmt.Errorf("--distribution %q is neither %s nor %s", o.Distribution, Uniform, Zipfian)
	}
	return cmp.Or(
		within("keys", o.Keys, 1, maxKeys),
		within("value-size", o.ValueSize, 0, kvcmd.MaxValue),
		within("multi", o.MultiShare, 0, 1),
		within("rate", o.Rate, 0, maxRate),
		within("in-flight", o.InFlight, 1, maxInFlight),
		within("clients", o.Clients, 1, maxClients),
		within("batch", o.Batch, 0, maxInFlight),
		within("warmup", o.Warmup, 0, maxDuration),
		within("duration", o.Duration, time.Millisecond, maxDuration),
		within("timeout", o.Timeout, time.Millisecond, maxDuration),
	)
}

func (o *Options) checkAgainst(config *cluster.Config) error {
	switch {
	case o.mix.keyed && config.App == "noop":
		return fmt.Errorf("--workload %s needs the key-value store, but the cluster's app is noop", o.Workload)
	case o.MultiShare == 0:
		return nil
	case config.Partitions == 1:
		return errors.New("--multi needs a cluster with several partitions")
	case o.mix.keyed && 2*(putOverhead+o.ValueSize+8) > kvcmd.MaxCommand:
		return errors.New("--multi puts two values in one command, and two of this --value-size do not fit")
	case o.mix.keyed && !spansPartitions(o.Keys, config.Partitions):
		return fmt.Errorf("--multi needs more --keys: all %d are in one partition", o.Keys)
	}
	return nil
}

func within[T int | float64 | time.Duration](flag string, value, least, most T) error {
	if value >= least && value <= most {
		return nil
	}
	return fmt.Errorf("--%s %v is not between %v and %v", flag, value, least, most)
}

// load is the pressure of one measurement.
type load struct {
	inFlight int
	rate     float64
}

func (o *Options) loads() []load {
	var loads []load
	switch {
	case o.Sweep && o.Rate > 0:
		for step := 1; step < sweepRates; step++ {
			loads = append(loads, load{o.InFlight, o.Rate * float64(step) / sweepRates})
		}
	case o.Sweep:
		for inFlight := 1; inFlight < o.InFlight; inFlight *= 4 {
			loads = append(loads, load{inFlight: inFlight})
		}
	}
	return append(loads, load{o.InFlight, o.Rate})
}
