//go:build !race

package sim

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// countOverCoordinators sums a counter of the coordinators that run.
func (w *world) countOverCoordinators(name string) (total uint64) {
	for _, s := range w.switches {
		if s.coordinator != nil {
			total += s.coordinator.Counters()[name]
		}
	}
	return total
}

// serveUndisturbed keeps the cluster busy for a while, and fails if a coordinator takes a round.
func (w *world) serveUndisturbed(duration time.Duration, trouble func(*flight) bool) {
	w.setPace(ms)
	w.runFor(100 * ms)
	before := w.countOverCoordinators("rounds_owned")
	w.drop(trouble)
	w.runFor(duration)
	if w.drop(nil); w.countOverCoordinators("rounds_owned") != before {
		w.failf("a leader that was making progress was interrupted")
	}
}

func TestALeaderThatOrdersRequestsIsNotDeposedForItsSilence(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.serveUndisturbed(300*ms, func(f *flight) bool { return f.is(wire.LeaderState) && f.from.name == "l0" })
	})
}

func TestALeaderThatOrdersRequestsIsNotDeposedByComplaints(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		var out packet.Outbox
		for at := range 150 {
			w.after(time.Duration(at)*10*ms, func() {
				h := wire.Header{Type: wire.AskLeader, Flags: wire.FlagSuspect, Cluster: w.config.ID}
				out.Add(w.members.Leaders[0], h.Build(&out))
				w.clients[0].send(&out)
			})
		}
		w.serveUndisturbed(1500*ms, nil)
	})
}

func TestALeaderCutOffFromTheAcceptorsIsStillReplaced(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.drop(func(f *flight) bool { return f.is(wire.Accept) && f.from.name == "l0" && f.to.name != "a0" })
		w.serve(10)
		w.drop(func(f *flight) bool { return f.is(wire.Accept) && f.from.name == "l0" })
		w.serve(10)
	})
}

func TestAStandbyWaitsWhileTheLogsMoveButNotForEver(t *testing.T) {
	s := plain(cluster.Sync)
	s.ringSize = 4096
	scripted(t, s, func(w *world) {
		unheard := func(f *flight) bool { return f.is(wire.View) && f.to.name == "l1" }
		w.serveUndisturbed(200*ms, unheard)
		w.drop(unheard)
		if w.runFor(500 * ms); w.switchNamed("l1").coordinator.Counters()["coordinator_activations"] == 0 {
			w.failf("the standby never took over")
		}
	})
}

func TestAHostThatKeepsStallingChangesTheLeaderOnlyAFewTimes(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.setPace(20 * ms)
		for i := range 60 {
			w.switches[i%2].pausedUntil = w.now + 120*ms
			w.runFor(400 * ms)
		}
	})
	if takeovers := counters["coordinator.takeovers"]; takeovers > 8 {
		t.Errorf("%d takeovers in 60 stalls", takeovers)
	}
}

// stopGently stops a switch as SIGTERM does, and returns how long that took.
func (w *world) stopGently(s *switchNode) time.Duration {
	start := w.now
	w.await(s.name+" to hand over", s.coordinator.Leave)
	s.kill()
	return w.now - start
}

func TestAStoppingLeaderHandsOverFirst(t *testing.T) {
	for _, leader := range []string{"l0", "l1"} {
		for _, stopping := range []string{"l0", "l1"} {
			scripted(t, plain(cluster.Sync), func(w *world) {
				if err := w.switchNamed("l0").coordinator.Prefer(leader); err != nil {
					t.Fatal(err)
				}
				w.runFor(time.Second)
				w.serve(10)
				other := w.switchNamed(map[string]string{"l0": "l1", "l1": "l0"}[stopping])
				took := w.stopGently(w.switchNamed(stopping))
				start := w.now
				w.serve(1)
				w.runFor(start + 2*w.config.Heartbeat - w.now)
				if status := other.coordinator.Status(); status.Leader != other.name || took > 100*ms || w.now-start >= w.config.FailureTimeout {
					w.failf("%s led; %s stopped in %v, and %v later: %+v", leader, stopping, took, w.now-start, status)
				}
			})
		}
	}
}

func TestAHandoverEndsWhenNobodyTakesOver(t *testing.T) {
	for name, trouble := range map[string]func(*flight) bool{
		"the other leader is down": func(f *flight) bool { return f.from.name == "l1" },
		"it cannot be armed":       func(f *flight) bool { return f.is(wire.Arm) },
	} {
		scripted(t, plain(cluster.Sync), func(w *world) {
			w.drop(trouble)
			if took := w.stopGently(w.switchNamed("l0")); took > 26*w.config.FailureTimeout {
				w.failf("%s: the handover took %v", name, took)
			}
		})
	}
}

// Only r0 has the logs' ends, the others need three seconds to fetch them, and whichever coordinator
// is active keeps pausing meanwhile.
func TestACoordinatorsHiccupsWhileReformingCostNoTransfer(t *testing.T) {
	for _, pause := range []time.Duration{200 * ms, 1200 * ms} {
		scripted(t, plain(cluster.WAL), func(w *world) {
			w.serve(10)
			w.drop(func(f *flight) bool {
				return f.to.name[0] == 'r' && f.to.name != "r0" && f.is(wire.Vote, wire.SlotState, wire.Decided)
			})
			w.serve(40)
			for _, r := range w.replicas {
				r.transferTime = 3 * time.Second
			}
			w.loseAcceptors("a0", "a1", "a2")
			w.await("the seal", func() bool { return w.replicas[0].engine.Status().Epoch == 2 })
			w.drop(nil)
			start := w.now
			for w.runFor(100 * ms); w.waiting() != "" && w.failure == nil; w.runFor(pause + 400*ms) {
				for _, s := range w.switches[:2] {
					if s.coordinator.Status().Active {
						s.pausedUntil = w.now + pause
					}
				}
				if w.now > start+7*time.Second {
					w.failf("with pauses of %v the cluster does not form", pause)
				}
			}
			if epoch := w.replicas[0].engine.Status().Epoch; w.now < start+time.Second || pause < time.Second && epoch != 2 {
				w.failf("pauses of %v led to epoch %d, after %v", pause, epoch, w.now-start)
			}
		})
	}
}
