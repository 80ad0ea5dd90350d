//go:build !race

package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Repairs that meet a second trouble.

func generations(r *replicaNode, log int) []uint64 {
	return slices.Sorted(maps.Keys(r.storage.stores[log]))
}

func valueOn(r *replicaNode, key []byte) string {
	return r.storage.store(cluster.PartitionOf(key, r.world.config.Partitions)).spaces[state.Data][string(key)]
}

func TestFailedTransfersLeaveNothingBehind(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		r := w.replicas[0]
		w.serve(30)
		w.settle()
		w.damage(r, "rot", func(s *storage) { s.store(1).rotten = rottenLog })
		r.transferTime = 600 * ms
		r.boot()
		for range 5 {
			w.await("a transfer", func() bool { return r.transfer != nil && r.transfer.resume != nil })
			w.runFor(350 * ms)
			broken := r.transfer
			broken.source = nil // The connection breaks.
			w.await("its end", func() bool { return r.transfer != broken })
		}
		if got := generations(r, 1); len(got) > 2 {
			w.failf("after 5 failed transfers r0 has generations %v, %v, %v", generations(r, 0), got, generations(r, 2))
		}
	})
}

func TestARepairKeepsStoresThatItsIdentityDoesNotName(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		r := w.replicas[0]
		w.serve(10)
		w.settle()
		old := r.storage.image()
		w.leaveBehind(r)
		w.await("a checkpoint", func() bool { return r.engine.Counters()["checkpoints_installed"] > 0 })
		w.serve(10)
		w.settle()
		generation, newest := r.storage.current[0], r.storage.store(0)
		w.damage(r, "the data directory is put back", func(s *storage) {
			s.setIdentity(old.identity)
			s.durableIdentity, s.synced, s.olderSynced = old.identity, old.synced, old.synced
			s.putBackStore(old, 2)
		})
		r.transferTime = 600 * ms
		r.boot()
		w.await("the repair", func() bool {
			ready := r.engine.Status().Ready
			if !ready && r.storage.stores[0][generation] != newest {
				w.failf("generation %d, intact and the newest, was overwritten; %d checkpoints installed", generation, r.engine.Counters()["checkpoints_installed"])
			}
			return ready
		})
	})
}

func TestAPowerCutEverywhereAndOneDamagedHost(t *testing.T) {
	for _, what := range []string{"store", "identity", "store and that host's votes"} {
		t.Run(what, func(t *testing.T) {
			scripted(t, plain(cluster.Sync), func(w *world) {
				r := w.replicas[0]
				w.serve(20)
				w.settle()
				for _, s := range w.switches {
					s.kill()
				}
				for _, p := range w.replicas {
					p.kill()
					p.losePower()
				}
				w.damage(r, what, func(s *storage) {
					if what == "identity" {
						s.putIdentity(nil)
					} else {
						s.store(1).rotten = rottenLog
					}
				})
				if what == "store and that host's votes" {
					w.switchNamed("a0").replaceDisk()
				}
				w.bootAll()
			})
		})
	}
}

func TestACrashAtEachStepOfARepair(t *testing.T) {
	for _, what := range []string{"store", "identity"} {
		for operation := 0; operation < 90; operation += 3 {
			t.Run(fmt.Sprint(what, operation), func(t *testing.T) {
				scripted(t, plain(cluster.Sync), func(w *world) {
					r := w.replicas[0]
					w.serve(5)
					w.settle()
					w.damage(r, what, func(s *storage) {
						if what == "identity" {
							s.putIdentity(nil)
						} else {
							s.store(1).rotten = rottenLog
						}
					})
					r.fuse = countdown(operation, always)
					r.onDeath = func() { r.losePower(); w.after(ms, r.boot) }
					r.boot()
					w.runFor(200 * ms)
				})
			})
		}
	}
}

func TestACopyIsNoSecondOpinion(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		key, good, bad, away := w.keyIn(0), w.replicas[1], w.replicas[0], w.replicas[2]
		w.put(key, "right")
		w.settle()
		w.count("replicas_harmed")
		bad.storage.store(0).spaces[state.Data][string(key)] = wrongValue
		w.leaveBehind(away)
		w.drop(func(f *flight) bool { return f.from == good.host && f.to == away.host })
		w.await("a checkpoint", func() bool { return away.engine.Counters()["checkpoints_installed"] > 0 })
		w.drop(nil)
		w.runFor(5 * time.Second) // The copy asks for a scrub.
		if valueOn(away, key) != wrongValue || valueOn(good, key) != "right" || bad.engine.Status().Dispute == "" {
			w.failf("the replicas hold %q, %q and %q", valueOn(bad, key), valueOn(good, key), valueOn(away, key))
		}
		bad.wipe(false)
		away.wipe(false)
	})
}

func TestAConfirmedCopyCounts(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.leaveBehind(w.replicas[2])
		w.runFor(2 * time.Second)
		for _, r := range w.replicas[:2] {
			w.tamper(r, w.decoy())
			w.awaitHealed(r)
			w.runFor(2 * time.Second)
		}
	})
	if counters["engine.times_outvoted"] != 2 || counters["sim.disputes_left_to_the_operator"] > 0 {
		t.Errorf("replicas were outvoted %d times", counters["engine.times_outvoted"])
	}
}

func TestADisputeOutlastsOtherDamageToTheReplicaThatIsRight(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		good, bad, key := w.replicas[0], w.replicas[1], w.keyIn(0)
		w.settle()
		w.replicas[2].kill()
		w.count("replicas_harmed")
		bad.machine.right, bad.machine.wrong = kvcmd.AppendPut(nil, key, []byte("right")), kvcmd.AppendPut(nil, key, []byte(wrongValue))
		w.put(key, "right")
		w.settle()
		bad.machine.right = nil
		w.damage(good, "another store rots", func(s *storage) { s.store(1).rotten = rottenLog })
		good.boot()
		w.runFor(2 * time.Second)
		if bad.engine.Status().Dispute == "" || valueOn(good, key) != "right" {
			w.failf("r1 says %+v, and r0 holds %q", bad.engine.Status(), valueOn(good, key))
		}
		good.kill() // The operator finds the files again, and keeps r0's copy.
		good.storage.store(1).rotten = sound
		bad.wipe(false)
	})
}

func TestNoAdviceGivesUpAReplicaThatKeepsStores(t *testing.T) {
	scripted(t, plain(cluster.WAL), func(w *world) {
		r := w.replicas[0]
		w.serve(5)
		w.settle()
		w.damage(r, "a store rots", func(s *storage) { s.store(1).rotten = rottenLog })
		w.loseAcceptors("a0", "a1", "a2")
		w.runFor(50 * ms)
		r.boot()
		w.runFor(2 * time.Second)
		if said := w.waiting(); !strings.Contains(said, "r0, which may hold the only copy") || strings.Contains(said, "--without") {
			w.failf("the coordinator says %q", said)
		}
		w.reformWithout(r)
	})
}

func TestTwoReplicasJoinWhileACommandWaitsForAMarkerThatDoesNotFit(t *testing.T) {
	s := plain(cluster.Sync)
	s.ringSize = 4
	scripted(t, s, func(w *world) {
		key, c, kept := w.keyIn(0), w.clients[0], w.replicas[0]
		w.put(key, "registers")
		w.across(kvcmd.AppendGet(nil, key))
		w.settle()
		w.replicas[1].wipe(false)
		w.replicas[2].wipe(false)
		for range s.ringSize { // With one replica nothing is trimmed.
			c.submit(kvcmd.AppendPut(nil, key, nil), [][]byte{key}, func([]byte, error) {})
			w.settle()
		}
		c.submit(kvcmd.AppendGet(nil, key), [][]byte{key, w.keyIn(1)}, func([]byte, error) {})
		w.settle()
		if extra := kept.engine.Status().Logs[2]; extra.Applied == extra.Frontier {
			w.failf("the extra log does not wait: %+v", extra)
		}
	})
}

func TestACrashWhileInstallingSomeOfTheStoresIsNoDamage(t *testing.T) {
	for operation, died := 0, true; died; operation++ {
		scripted(t, plain(cluster.Sync), func(w *world) {
			r := w.replicas[2]
			w.settle()
			r.kill()
			for range 30 {
				w.put(w.keyIn(0), "the extra log stands still")
			}
			w.settle()
			r.boot()
			r.fuse = countdown(operation, r.installing)
			w.await("the install to end", func() bool { return !r.up || r.engine.Counters()["checkpoints_installed"] > 0 })
			died = !r.up
		})
	}
}
