//go:build !race

package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func TestLosingAnyOneNodeStallsNoCommandFor100SimulatedMilliseconds(t *testing.T) {
	for _, name := range []string{"l0", "l1", "a0", "a2", "r0", "r2"} {
		t.Run(name, func(t *testing.T) {
			s := plain(cluster.Sync)
			s.router = true
			counters := scripted(t, s, func(w *world) {
				w.serve(20)
				w.host(name).kill()
				for range 10 {
					start := w.now
					if w.serve(1); w.now-start > 100*ms {
						w.failf("commands took %v", w.now-start)
					}
				}
			})
			if counters["sim.outcome_unknown"]+counters["sim.not_run"] > 0 {
				t.Error("a client got an error")
			}
		})
	}
}

// The primary's host still hears its own leader, and its answers reach the clients last.
func TestACoordinatorCutOffFromTheServersMisleadsNoClient(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.serve(20)
		primary, views, misled := w.host("l0"), 0, 0
		w.drop(func(f *flight) bool {
			switch {
			case f.from == f.to || f.from != primary && f.to != primary:
			case slices.Contains(w.servers(), f.from) && slices.Contains(w.servers(), f.to):
				return true
			case f.is(wire.View):
				views++
				w.schedule(w.now+leastLatency+jitter, f)
				return true
			case f.is(wire.Request):
				misled++
			}
			return false
		})
		w.serve(20)
		misled = 0
		if w.serve(20); misled > 0 {
			w.failf("after the takeover, %d requests went to the primary", misled)
		}
		w.runFor(time.Second)
		views = 0
		w.host("l1").pausedUntil = w.now + 30*ms
		if w.serve(20); views > 0 {
			w.failf("a second after losing the acceptors, the primary's host still names a leader")
		}
		w.drop(nil)
	})
}

func TestEachModeSurvivesTheTotalFailureThatItPromisesTo(t *testing.T) {
	for _, hardware := range []bool{false, true} {
		for _, mode := range []cluster.Durability{cluster.Sync, cluster.WAL} {
			t.Run(fmt.Sprintf("%s,hardware=%v", mode, hardware), func(t *testing.T) {
				s := plain(mode)
				s.hardware = hardware
				scripted(t, s, func(w *world) {
					for range 4 {
						w.serve(20)
						w.setPace(ms)
						w.runFor(3 * ms)
						w.killServers(mode == cluster.Sync)
						w.bootAll()
						w.await("the cluster to return", w.whole)
					}
				})
			})
		}
	}
}

// The only replica that runs dies at each storage operation of a transfer between two partitions, and
// each store keeps a random part of its unsynced writes.
func TestCrashBetweenTwoPartitionsWrites(t *testing.T) {
	from, to := []byte("a"), []byte("a")
	for cluster.PartitionOf(to, 2) == cluster.PartitionOf(from, 2) {
		to[0]++
	}
	transfer := kvcmd.AppendIncrement(kvcmd.AppendIncrement(nil, from, -5), to, 5)
	s := plain(cluster.Sync)
	s.replicas = 1
	counters := scripted(t, s, func(w *world) {
		c, r := w.clients[0], w.replicas[0]
		for i := range int64(64) {
			w.call(c, kvcmd.AppendIncrement(nil, from, 5), from)
			r.fuse = countdown(int(i%16), always)
			r.onDeath = func() {
				r.losePower()
				w.after(ms, r.boot)
			}
			left, rest, _ := kvcmd.Next(w.call(c, transfer, from, to))
			if moved, _ := kvcmd.Only(rest); left.Integer != 0 || moved.Integer != 5*(i+1) {
				w.failf("transfer %d left the balances %d and %d", i+1, left.Integer, moved.Integer)
			}
			r.fuse = nil
		}
	})
	requireCounted(t, counters, "engine.effects_redone", "sim.stores_that_lost_writes")
}

func TestAcceptorsSlowerThanTheFailureTimeoutStillServe(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		for _, s := range w.switches {
			s.syncTime = 100 * ms
		}
		w.serve(5)
		// A takeover, with a gap for the replicas to repair.
		ordered := false
		w.drop(func(f *flight) bool {
			ordered = ordered || f.is(wire.Accept) && f.from.name == "l0"
			return f.is(wire.Accept) && f.to.name != "a0"
		})
		w.clients[0].begin()
		w.await("the leader to order the command", func() bool { return ordered })
		w.host("l0").kill()
		w.drop(nil)
		w.host("a2").kill()
		w.serve(5)
	})
	requireCounted(t, counters, "engine.repairs_with_vote")
}

func TestAFullDiskAcknowledgesNothingAndRecovers(t *testing.T) {
	for part, names := range map[string][]string{"engine.storage_recoveries": {"r0", "r1", "r2"}, "pipeline.drop_unsynced": {"a0", "a1"}} {
		counters := scripted(t, plain(cluster.Sync), func(w *world) {
			w.serve(10)
			for _, name := range names {
				w.host(name).failing = 1
			}
			before := w.counters["sim.acknowledged"]
			w.setPace(ms)
			if w.runFor(500 * ms); w.counters["sim.acknowledged"] != before {
				w.failf("a command was acknowledged while %v could store nothing", names)
			}
		})
		requireCounted(t, counters, part)
	}
}

func TestAReplicaSealedAloneAndThenLeftOutReturnsWiped(t *testing.T) {
	counters := scripted(t, plain(cluster.WAL), func(w *world) {
		r := w.replicas[2]
		w.serve(10)
		w.runFor(100 * ms)
		// It alone applies a write, whose reply is lost.
		w.drop(func(f *flight) bool {
			return f.is(wire.Reply) || f.to != r.host && f.is(wire.Vote, wire.SlotState, wire.Decided, wire.Seal, wire.Report) && f.to.name[0] == 'r'
		})
		w.setPace(ms)
		w.runFor(20 * ms)
		w.setPace(0)
		w.loseAcceptors("a0", "a1", "a2")
		w.await("r2 to be sealed", func() bool { return r.engine.Status().Epoch == 2 })
		for _, h := range []*host{r.host, w.host("l0"), w.host("l1"), w.host("c0"), w.host("c1")} {
			h.kill()
			if h != r.host {
				h.boot()
			}
		}
		w.runFor(ms)
		w.referee.results = map[resultKey]uint64{} // What r2 alone applied is given up.
		w.drop(nil)
		w.await("the operator's command to be taken", func() bool { return w.reformWithout(r) })
		w.serve(30)
	})
	requireCounted(t, counters, "engine.wipes", "engine.joins")
}

// A second coordinator finds a majority of the acceptors unadmitted, just before they are admitted.
// Were it to end the epoch later, their votes would be gone although they never forgot.
func TestARivalsLateSealLosesNoWriteInAPowerLoss(t *testing.T) {
	for _, sealedFirst := range []bool{true, false} {
		fromBoot(t, plain(cluster.Sync), func(w *world) {
			r0, key := w.replicas[0], []byte("n")
			rivalry := func(f *flight) bool { return f.is(wire.View) && f.to.name[0] == 'l' }
			var seal *flight
			w.drop(func(f *flight) bool {
				if f.is(wire.Seal) && f.header.Epoch == 2 && f.to == r0.host {
					seal = f
				}
				return rivalry(f) && f.header.Epoch > 0 || f.is(wire.Admit) && f.to.name != "a0" || f.is(wire.Seal) && f.header.Epoch == 2
			})
			w.await("l1 to send a seal", func() bool { return seal != nil })
			w.host("l1").kill()
			if !sealedFirst {
				w.drop(nil)
				w.serve(20)
				w.runFor(50 * ms)
			}
			w.schedule(w.now, seal)
			w.drop(func(f *flight) bool { return f.from == r0.host })
			w.runFor(ms)
			for _, r := range w.replicas {
				r.syncTime = time.Hour
			}
			w.call(w.clients[0], kvcmd.AppendIncrement(nil, key, 1), key)
			// Re-forming would salvage the vote here, but cannot when its acceptors stay away.
			var reached, durable uint64
			for _, r := range w.replicas {
				log := cluster.PartitionOf(key, w.config.Partitions)
				reached, durable = max(reached, applied(r)[log]), max(durable, r.storage.durable(log))
			}
			if r0.engine.Status().Epoch == 2 && durable < reached {
				w.failf("durability: the epoch is sealed, and only its votes hold an acknowledged increment")
			}
			w.killServers(false)
			for _, r := range w.replicas {
				r.storage.each(func(data *storeData) { data.keep(0) })
			}
			w.heal()
			if result, _ := kvcmd.Only(w.call(w.clients[0], kvcmd.AppendIncrement(nil, key, 0), key)); result.Integer != 1 {
				w.failf("durability: an acknowledged increment is lost")
			}
		})
	}
}

func TestARivalGivesUpOnceTheAcceptorsAreAdmitted(t *testing.T) {
	fromBoot(t, plain(cluster.Sync), func(w *world) {
		rival, admits, seals := w.switchNamed("l1").coordinator, false, false
		w.drop(func(f *flight) bool {
			lost := f.is(wire.View) && f.to.name[0] == 'l' && f.header.Epoch > 0 || f.is(wire.Admit) && f.to.name != "a0" && !admits
			return lost || f.is(wire.Seal) && f.from.name == "l1" && !seals
		})
		w.await("l1 to start re-forming", func() bool { return rival.Counters()["reforms_started"] > 0 })
		admits = true
		w.runFor(50 * ms)
		seals = true
		w.serve(20)
		if w.runFor(200 * ms); w.replicas[0].engine.Status().Epoch != 1 {
			w.failf("the cluster re-formed although no acceptor lost its memory")
		}
	})
}

func TestRepliesWaitForNoFsyncOnceEveryReplicaIsOpen(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.runFor(50 * ms)
		w.replicas[2].kill()
		r, key := w.replicas[0], []byte("n")
		r.kill()
		r.syncTime = time.Hour
		r.boot()
		w.call(w.clients[0], kvcmd.AppendIncrement(nil, key, 1), key)
		w.runFor(10 * ms)
		if log := r.engine.Status().Logs[cluster.PartitionOf(key, 2)]; log.Durable == log.Applied {
			w.failf("r0 fsynced on the path of a reply: %+v", log)
		}
		r.kill()
	})
}
