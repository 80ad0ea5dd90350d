//go:build !race

package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// threeMachines has a leader, an acceptor and a replica on each, and replies that take several Pulls.
func threeMachines() shape {
	s := plain(cluster.Sync)
	s.colocated, s.leaders, s.maxValue, s.retainedLog = true, 3, 1200, 1<<16
	return s
}

// requireEachServed has every client store and read back a long value, and then run the workload. No
// command may fail, and no leader be armed.
func (w *world) requireEachServed() {
	armed := w.coordinatorsCount("takeovers")
	for _, c := range w.clients {
		key, value := []byte("long "+c.name), bytes.Repeat([]byte(c.name), 2*wire.PullWindow*w.shape.maxValue)
		w.call(c, kvcmd.AppendPut(nil, key, value), key)
		if reply := w.call(c, kvcmd.AppendGet(nil, key), key); !bytes.Contains(reply, value) {
			w.failf("%s read %d bytes back", c.name, len(reply))
		}
		c.acknowledged = 0
	}
	w.setPace(20 * ms)
	w.await("every client to be served", func() bool {
		return !slices.ContainsFunc(w.clients, func(c *client) bool { return c.acknowledged < 100 })
	})
	w.setPace(0)
	w.await("the pending commands", w.idle)
	if armed == 0 || w.coordinatorsCount("takeovers") != armed || w.counters["sim.outcome_unknown"]+w.counters["sim.not_run"] > 0 {
		w.failf("leaders armed: %d, then %d; counters: %v", armed, w.coordinatorsCount("takeovers"), w.counters)
	}
}

func TestClientsCutFromOneMachineEachAreServed(t *testing.T) {
	// Machine 0 coordinates.
	for _, c := range []struct {
		name    string
		leader  string
		cuts    [2]int
		relayed bool
	}{
		{"leader and coordinator", "l0", [2]int{0, 0}, true},
		{"coordinator", "l1", [2]int{0, 0}, false},
		{"leader", "l1", [2]int{1, 1}, true},
		{"standby", "l0", [2]int{2, 2}, false},
		{"one each", "l1", [2]int{0, 1}, true},
	} {
		for _, lost := range []direction{fromClient, toClient, bothWays} {
			t.Run(fmt.Sprintf("%s/%02b", c.name, lost), func(t *testing.T) {
				counters := scripted(t, threeMachines(), func(w *world) {
					w.serve(20)
					w.runFor(500 * ms)
					if err := w.switchNamed("l0").coordinator.Prefer(c.leader); err != nil {
						t.Fatal(err)
					}
					w.runFor(100 * ms)
					for i, client := range w.clients {
						w.cutFromMachine(client, c.cuts[i], lost)
					}
					w.requireEachServed()
				})
				if c.relayed && lost&fromClient != 0 {
					requireCounted(t, counters, "relay.requests_relayed")
				}
			})
		}
	}
}

func TestANewClientCutFromAP4LeaderOrFromTheRouterIsServed(t *testing.T) {
	for machine := range 3 {
		s := threeMachines()
		s.hardware, s.router, s.maxValue = true, true, wire.SwitchValueSize
		scripted(t, s, func(w *world) {
			w.runFor(500 * ms)
			w.cutFromMachine(w.clients[0], machine, bothWays)
			w.cutFromMachine(w.clients[1], 2, fromClient)
			w.requireEachServed()
		})
	}
}

func TestAClientCutFromTheLeaderFollowsATakeover(t *testing.T) {
	scripted(t, threeMachines(), func(w *world) {
		w.cutFromMachine(w.clients[0], 1, bothWays)
		w.cutFromMachine(w.clients[1], 0, bothWays)
		w.serve(20)
		w.host("l0").kill()
		for _, c := range w.clients {
			w.call(c, kvcmd.AppendGet(nil, []byte("k")), []byte("k"))
		}
	})
}

func TestClientsBehindNATAreServed(t *testing.T) {
	for _, perDestination := range []bool{false, true} {
		t.Run(fmt.Sprint("perDestination=", perDestination), func(t *testing.T) {
			counters := scripted(t, threeMachines(), func(w *world) {
				const lifetime = 3 * time.Second
				for i, c := range w.clients {
					c.moveBehindNAT(perDestination, i == 0, lifetime)
				}
				w.requireEachServed()
				w.runFor(lifetime)
				w.after(300*ms, w.clients[1].nat.forget)
				w.requireEachServed()
				for _, r := range w.replicas {
					r.kill()
					w.requireEachServed()
					r.boot()
					w.await("the replica to return", w.whole)
				}
			})
			requireCounted(t, counters, "proposer.address_changed", "proposer.pulls_sent")
		})
	}
}

func TestAClientBehindNATOfNodesWithoutEchoSaysWhyAndDeposesNobody(t *testing.T) {
	counters := scripted(t, threeMachines(), func(w *world) {
		w.drop(func(f *flight) bool { return f.is(wire.Echo) })
		c := w.clients[0]
		c.moveBehindNAT(false, true, time.Minute)
		c.begin()
		w.runFor(3 * time.Second)
		if err := c.proposer.Diagnosis(); err == nil || !strings.Contains(err.Error(), "NAT") || len(c.calls) == 0 {
			w.failf("with %d calls pending, the diagnosis is %v", len(c.calls), err)
		}
	})
	if counters["coordinator.leaders_shunned"] > 0 {
		t.Error("a leader was deposed")
	}
}

func TestALeaderThatOrdersNoRequestIsStillDeposed(t *testing.T) {
	counters := scripted(t, threeMachines(), func(w *world) {
		w.runFor(500 * ms)
		w.host("l0").dropsRequests = true
		w.serve(20)
		w.host("l0").dropsRequests = false
	})
	requireCounted(t, counters, "coordinator.leaders_shunned")
}
