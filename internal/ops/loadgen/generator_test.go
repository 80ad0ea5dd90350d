package loadgen

import (
	"context"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/inprocess"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const ms = time.Millisecond

// counting is the key-value machine, which counts its commands and can spoil its replies.
type counting struct {
	applied, spoiled atomic.Int64
	spoil            bool
}

func (c *counting) Apply(tx state.Tx, command, reply []byte) []byte {
	if len(command) == 0 {
		return reply
	}
	c.applied.Add(1)
	if c.spoil {
		c.spoiled.Add(1)
		return append(reply, byte(kvcmd.Missing))
	}
	return kvcmd.Machine{}.Apply(tx, command, reply)
}

func startCluster(t *testing.T, machine state.Machine) *inprocess.Cluster {
	c, err := inprocess.Start(inprocess.Options{Machine: machine, Dir: t.TempDir()})
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, c.Stop()) })
	return c
}

func listen(t *testing.T) packet.Transport {
	transport, err := inprocess.Listen()
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, transport.Close()) })
	return transport
}

// runUntil runs for as long as it takes to meet a condition, and then interrupts the run.
func runUntil(t *testing.T, config *cluster.Config, options Options, enough func(Progress) bool) *Summary {
	ctx, interrupt := context.WithCancel(t.Context())
	progress := make(chan Progress, 1)
	defer close(progress)
	go func() {
		defer interrupt()
		for p := range progress {
			if strings.Contains(p.Phase, "in flight") && enough(p) {
				return
			}
		}
	}()
	options.Duration, options.Progress = testbed.Patience, progress
	summary, err := Run(ctx, config, listen(t), options)
	testbed.Must(t, err)
	return summary
}

func TestCountsNoMoreThanTheClusterRan(t *testing.T) {
	machine := &counting{}
	options := testOptions("ycsb-a")
	options.Clients, options.MultiShare, options.InFlight = 3, 0.1, 64
	s := runUntil(t, startCluster(t, machine).Config, options, func(p Progress) bool { return p.OpsPerSec > 0 })
	ran := machine.applied.Load() - int64(options.Keys)
	if s.Errors != 0 || s.Ops == 0 || s.Ops > ran || s.Ops < ran-2*int64(options.InFlight) {
		t.Errorf("it counted %d commands and %d errors (%s), and the cluster ran %d", s.Ops, s.Errors, s.FirstError, ran)
	}
	if s.Seconds >= testbed.Patience.Seconds() || s.Latency.P50 <= 0 || s.Counters["sessions_opened"] != 3*5 {
		t.Errorf("the summary is %+v", s)
	}
}

func TestWrongRepliesAreErrorsAndNotThroughput(t *testing.T) {
	machine := &counting{spoil: true}
	s := runUntil(t, startCluster(t, machine).Config, testOptions("put"), func(p Progress) bool { return p.Errors > 0 })
	if s.Ops != 0 || s.Errors == 0 || s.Errors > machine.spoiled.Load() || s.FirstError != errWrongReply.Error() {
		t.Errorf("it counted %d commands and %d errors (%s)", s.Ops, s.Errors, s.FirstError)
	}
}

func TestSweepMeasuresEachLoad(t *testing.T) {
	options := testOptions("noop")
	options.Sweep, options.InFlight, options.Duration = true, 20, 50*ms
	s, err := Run(t.Context(), startCluster(t, &counting{}).Config, listen(t), options)
	testbed.Must(t, err)
	var levels []int
	for _, step := range s.Sweep {
		levels = append(levels, step.InFlight)
		if step.OpsPerSec > s.OpsPerSec {
			t.Errorf("a step has %v/s, more than the peak of %v/s", step.OpsPerSec, s.OpsPerSec)
		}
	}
	if !slices.Equal(levels, []int{1, 4, 16, 20}) {
		t.Errorf("the steps have %v in flight", levels)
	}
}

func TestSilentClusterIsAnError(t *testing.T) {
	c := startCluster(t, &counting{})
	foreign := *c.Config
	foreign.ID++
	options := testOptions("put")
	options.Timeout = 50 * ms
	if _, err := Run(t.Context(), &foreign, listen(t), options); err == nil || !strings.Contains(err.Error(), "no answer from the cluster") {
		t.Errorf("got %v", err)
	}
}

// One slot and a 100 ms stall hold back 100 commands of a schedule with one every millisecond. A
// closed loop would report one slow command; the open loop must charge each its wait.
func TestOpenLoopTimesFromTheSchedule(t *testing.T) {
	options, config := testOptions("noop"), startCluster(t, &counting{}).Config
	testbed.Must(t, options.Complete(config))
	g := &generator{options: &options, recorder: newRecorder(0, 200*ms), slots: make([]slot, 1), free: []uint32{0}}
	g.workload = newWorkload(&options, config.Partitions, 1)
	g.phase = &phase{load: load{1, 1000}, clients: 1, count: math.MaxInt64, source: g.mixed}
	var err error
	g.clients, err = newClients(clientcore.Config{Cluster: config}, 1, listen(t))
	testbed.Must(t, err)

	g.issue()
	for g.now = 100 * ms; len(g.free) == 0; g.issue() {
		g.done(0, nil, nil)
	}
	if next := g.issue(); next != 101*ms {
		t.Errorf("the next command is due at %v", next)
	}
	r := g.recorder.result(g.phase.load)
	if r.Ops != 101 || math.Abs(r.Latency.P50-50_000) > 100 || r.LongestStallMS != 100 || g.unsent() != 99 {
		t.Errorf("got %+v with %d unsent", r, g.unsent())
	}
}

func TestRecorderSeparatesWarmUpMeasurementAndDrain(t *testing.T) {
	r := newRecorder(1000*ms, 100*ms)
	r.succeed(900*ms, 900*ms)
	r.succeed(995*ms, 5*ms)
	r.succeed(1010*ms, 1*ms)
	r.succeed(1010*ms, 1*ms)
	r.endWaiting(1010 * ms)
	// Nothing is pending for a while, which is no stall.
	r.beginWaiting(1080 * ms)
	r.succeed(1090*ms, 10*ms)
	r.succeed(1120*ms, 40*ms)
	got := r.result(load{})
	if got.Ops != 3 || got.OpsPerSec != 30 || !slices.Equal(got.Timeline, []int64{2, 1}) ||
		got.LongestStallMS != 30 || math.Abs(got.Latency.Max-40_000) > 40 {
		t.Errorf("got %+v", got)
	}
}
