//go:build !race

package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
)

const ms = time.Millisecond

// plain has the hosts l0, l1, a0 to a2, r0 to r2, c0 and c1.
func plain(durability cluster.Durability) shape {
	return shape{
		durability: durability, acceptors: 3, leaders: 2, replicas: 3, partitions: 2, workers: 1,
		ringSize: 64, maxValue: wire.SwitchValueSize, maxSessions: 8, retainedLog: 1 << 9, spillBytes: 1 << 20,
		clients: 2, depth: 2, workload: history.Workload{Groups: 2},
	}
}

// scripted plays a script on a cluster that has formed. The checks of a random seed follow it.
func scripted(t *testing.T, s shape, script func(w *world)) map[string]uint64 {
	t.Helper()
	return fromBoot(t, s, func(w *world) {
		w.await("the cluster to form", w.whole)
		script(w)
	})
}

func fromBoot(t *testing.T, s shape, script func(w *world)) map[string]uint64 {
	t.Helper()
	counters, err := play(rand.New(rand.NewPCG(1, 1)), s, traceOutput(t), script)
	if err != nil {
		t.Fatal(err)
	}
	return counters
}

func requireCounted(t *testing.T, counters map[string]uint64, names ...string) {
	t.Helper()
	for _, name := range names {
		if counters[name] == 0 {
			t.Errorf("%s was never counted", name)
		}
	}
}

func (w *world) host(name string) *host {
	return w.hosts[slices.IndexFunc(w.hosts, func(h *host) bool { return h.name == name })]
}

func (w *world) switchNamed(name string) *switchNode { return w.host(name).process.(*switchNode) }

// serve runs the workload until count more commands are acknowledged, and lets the rest end.
func (w *world) serve(count uint64) {
	goal := w.counters["sim.acknowledged"] + count
	w.setPace(2 * ms)
	w.await("commands to be served", func() bool { return w.counters["sim.acknowledged"] >= goal })
	w.setPace(0)
	w.await("the pending commands", w.idle)
}

// call submits one command outside the history, and returns its reply.
func (w *world) call(c *client, command []byte, keys ...[]byte) (reply []byte) {
	done := false
	c.submit(command, keys, func(result []byte, err error) {
		if reply, done = slices.Clone(result), true; err != nil {
			w.failf("%v", err)
		}
	})
	w.await("a reply", func() bool { return done })
	return reply
}

// drop loses the packets that match from now on, and no others.
func (w *world) drop(match func(*flight) bool) { w.network.intercept = match }

func (f *flight) is(kinds ...wire.Type) bool { return slices.Contains(kinds, f.header.Type) }

// loseAcceptors restarts the switches of the named acceptors without their memory.
func (w *world) loseAcceptors(names ...string) {
	for _, name := range names {
		s := w.switchNamed(name)
		s.kill()
		s.replaceDisk()
		s.boot()
	}
}

// waiting returns why the active coordinator says that the cluster does not serve.
func (w *world) waiting() string {
	for _, s := range w.switches {
		if s.coordinator != nil && s.coordinator.Status().Active {
			return s.coordinator.Status().Waiting
		}
	}
	return "no coordinator is active"
}
