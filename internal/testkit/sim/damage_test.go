//go:build !race

package sim

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func (w *world) keyIn(partition int) []byte {
	for i := 0; ; i++ {
		if key := fmt.Appendf(nil, "\xffkey%d", i); cluster.PartitionOf(key, w.config.Partitions) == partition {
			return key
		}
	}
}

// settle lets every replica apply and fsync all that there is.
func (w *world) settle() { w.runFor(200 * ms) }

func (w *world) put(key []byte, value string) {
	w.call(w.clients[0], kvcmd.AppendPut(nil, key, []byte(value)), key)
}

// across runs a command that holds the first two partitions.
func (w *world) across(command []byte) {
	w.call(w.clients[0], command, w.keyIn(0), w.keyIn(1))
}

func (w *world) awaitHealed(r *replicaNode) {
	w.await(r.name+" to count again", func() bool { return r.up && r.engine.Status().Ready && !w.referee.harmed })
}

func TestDamageIsFoundOnOpeningAndRepaired(t *testing.T) {
	const extra = 2
	write := func(w *world) { w.put(w.keyIn(0), "new") }
	writeAcross := func(w *world) { w.across(kvcmd.AppendPut(nil, w.keyIn(0), []byte("new"))) }
	readAcross := func(w *world) { w.across(kvcmd.AppendGet(nil, w.keyIn(0))) }
	// With the record of fsyncs gone, only the other stores can tell.
	unrecorded := func(log int) func(*storage, *image) {
		return func(s *storage, old *image) { s.putBackStore(old, log); s.synced = nil }
	}
	for name, c := range map[string]struct {
		meanwhile []func(*world)
		change    func(s *storage, old *image)
		named     int
		says      string
	}{
		"rotten":                  {nil, func(s *storage, _ *image) { s.store(1).rotten = rottenLog }, 1, "checksum"},
		"missing":                 {nil, func(s *storage, _ *image) { clear(s.stores[1]) }, 1, "missing"},
		"foreign":                 {nil, func(s *storage, _ *image) { s.stores[0][1] = s.node.world.replicas[1].storage.store(0).clone() }, 0, "of replica 1"},
		"shortened":               {[]func(*world){write}, func(s *storage, old *image) { s.putBackStore(old, 0) }, 0, "was fsynced up to"},
		"partition_older":         {[]func(*world){writeAcross, writeAcross}, unrecorded(0), 0, "older than the store of the extra log"},
		"extra_older":             {[]func(*world){writeAcross}, unrecorded(extra), extra, "older than the store of partition 0"},
		"extra_older_than_a_read": {[]func(*world){readAcross, write}, unrecorded(extra), extra, "older than the store of partition 0"},
		"identity_flipped": {nil, func(s *storage, _ *image) {
			s.putIdentity(bytes.Replace(s.identity, []byte(`"epoch":1`), []byte(`"epoch":3`), 1))
		}, engine.IdentityFile, "checksum"},
		"identity_missing": {nil, func(s *storage, _ *image) { s.putIdentity(nil) }, engine.IdentityFile, "missing"},
		"identity_older": {[]func(*world){func(w *world) { w.replicas[0].kill(); w.replicas[0].boot() }},
			func(s *storage, old *image) { s.putIdentity(old.identity) }, engine.IdentityFile, "older"},
	} {
		t.Run(name, func(t *testing.T) {
			counters := scripted(t, plain(cluster.Sync), func(w *world) {
				r := w.replicas[0]
				w.serve(10)
				w.settle()
				old := r.storage.image()
				for _, act := range c.meanwhile {
					act(w)
				}
				w.settle()
				w.damage(r, name, func(s *storage) { c.change(s, old) })
				left := len(r.storage.stores[0])
				r.boot()
				said, file := r.engine.Status().Damage, fmt.Sprint("r0/", c.named, "/")
				if !strings.Contains(said, c.says) || !strings.Contains(said, file) {
					w.failf("r0 says %q, want %q about %s", said, c.says, file)
				}
				w.await("the repair", func() bool {
					ready := r.engine.Status().Ready
					if !ready && left > 0 && r.storage.stores[0][1] == nil {
						w.failf("r0 removed a store before it counted again")
					}
					return ready
				})
				if stores := r.storage.stores; len(stores[0])+len(stores[1])+len(stores[extra]) != len(stores) {
					w.failf("r0 keeps old stores: %v", stores)
				}
				if c.named == 1 && r.storage.current[0] != 1 {
					w.failf("r0 replaced a store that was sound")
				}
			})
			requireCounted(t, counters, "engine.damage_repaired")
		})
	}
}

func TestDamageThatOpeningMissesIsFoundByAReadOrByJoin(t *testing.T) {
	for name, find := range map[string]func(*world, *replicaNode){
		"read": func(w *world, _ *replicaNode) {
			w.call(w.clients[0], kvcmd.AppendGet(nil, w.keyIn(0)), w.keyIn(0))
		},
		"join": func(_ *world, r *replicaNode) { r.kill(); r.join = true; r.boot() },
	} {
		t.Run(name, func(t *testing.T) {
			counters := scripted(t, plain(cluster.Sync), func(w *world) {
				r := w.replicas[0]
				w.put(w.keyIn(0), "value")
				w.settle()
				w.damage(r, "a table rots", func(s *storage) { s.store(0).rotten = rottenTable })
				r.boot()
				find(w, r)
				w.awaitHealed(r)
			})
			requireCounted(t, counters, "engine.damage_repaired")
		})
	}
}

func TestARepairedReplicaCountsOnlyOnceItHasCaughtUp(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		r, behind := w.replicas[0], w.replicas[2]
		w.settle()
		w.drop(func(f *flight) bool {
			// A Digest would tell r0 that it once held more.
			return f.is(wire.Digest) || f.to == behind.host && f.is(wire.Vote, wire.SlotState, wire.Decided)
		})
		w.put(w.keyIn(0), "new")
		w.settle()
		w.replicas[1].kill()
		w.damage(r, "a store is removed", func(s *storage) { clear(s.stores[0]) })
		r.boot()
		w.runFor(time.Second)
		if installs := r.engine.Counters()["checkpoints_installed"]; installs != 1 || r.engine.Status().Ready {
			w.failf("after %d checkpoints from a peer that lacks a write, r0 says %+v", installs, r.engine.Status())
		}
	})
}

func TestARepairWaitsForAPeerThatIsNotBehind(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		r, behind := w.replicas[0], w.replicas[2]
		w.settle()
		w.drop(func(f *flight) bool { return f.to == behind.host && f.is(wire.Vote, wire.SlotState, wire.Decided) })
		w.across(kvcmd.AppendPut(nil, w.keyIn(0), []byte("new")))
		w.settle()
		w.replicas[1].kill()
		w.damage(r, "a store is removed", func(s *storage) { clear(s.stores[0]) })
		r.boot()
		w.runFor(time.Second)
		if installs := r.engine.Counters()["checkpoints_installed"]; installs > 0 {
			w.failf("r0 took a store that lacks a command which its extra log has passed")
		}
	})
}

func TestAPeerTellsAHostThatItWasPutBack(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		r := w.replicas[0]
		w.settle()
		old := r.storage.image()
		w.serve(10)
		w.settle()
		w.damage(r, "the host is put back", func(s *storage) { s.putBack(old) })
		w.drop(func(f *flight) bool { return f.to == r.host && f.is(wire.Decided, wire.SlotState) })
		r.transferTime = time.Second
		r.boot()
		w.await("r0 to stand aside", func() bool { return strings.Contains(r.engine.Status().Damage, "put back") })
	})
}

func TestAHostPutBackToAnEarlierEpochRebuilds(t *testing.T) {
	counters := scripted(t, plain(cluster.WAL), func(w *world) {
		r := w.replicas[0]
		w.serve(10)
		old := r.storage.image()
		w.loseAcceptors("a0", "a1", "a2")
		w.serve(10)
		w.settle()
		w.damage(r, "the host is put back", func(s *storage) { s.putBack(old) })
		r.boot()
	})
	requireCounted(t, counters, "engine.damage_repaired")
}

// answersFrom counts a replica's replies from now on.
func (w *world) answersFrom(r *replicaNode) *int {
	count := new(int)
	w.drop(func(f *flight) bool {
		if f.from == r.host && f.is(wire.Reply) {
			*count++
		}
		return false
	})
	return count
}

func TestTheMinorityStopsAnsweringWithinASecond(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		r := w.replicas[1]
		w.settle()
		w.misapply(r, w.clients[0], w.decoy())
		w.setPace(10 * ms)
		w.runFor(500 * ms)
		answers := w.answersFrom(r)
		w.serve(20)
		if status := r.engine.Status(); *answers > 0 || status.Ready || !strings.Contains(status.Damage, "differs from a majority") {
			w.failf("r1 gave %d answers, and says %+v", *answers, status)
		}
		r.kill()
		if r.boot(); r.engine.Status().Ready {
			w.failf("a restart made r1 trust its stores again")
		}
	})
	if counters["engine.times_outvoted"] != 1 {
		t.Errorf("replicas were outvoted %d times", counters["engine.times_outvoted"])
	}
}

func TestADifferenceInAReplyAloneIsFound(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		r, key := w.replicas[1], w.keyIn(0)
		w.put(key, "value")
		w.settle()
		w.count("replicas_harmed")
		r.machine.right, r.machine.wrong = kvcmd.AppendGet(nil, key), kvcmd.AppendGet(nil, append([]byte("{"), append(key, '}')...))
		w.drop(func(f *flight) bool { return f.from == r.host && f.is(wire.Reply) })
		w.referee.excused = r.host
		w.call(w.clients[0], r.machine.right, key)
		w.runFor(500 * ms)
		if r.engine.Status().Ready {
			w.failf("r1 still serves")
		}
	})
	requireCounted(t, counters, "engine.times_outvoted")
}

func TestWithNoMajorityThePartitionStopsAndSaysWhy(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		key, c := w.keyIn(0), w.clients[1]
		w.put(w.keyIn(1), "registered")
		w.settle()
		w.count("replicas_harmed")
		command := kvcmd.AppendPut(nil, key, []byte("any"))
		for _, r := range w.replicas {
			r.machine.right, r.machine.wrong = command, kvcmd.AppendPut(nil, key, []byte(r.name))
		}
		w.call(c, command, key)
		w.runFor(500 * ms)
		kept := w.replicas[0]
		w.replicas[1].kill()
		w.replicas[2].kill()
		kept.kill()
		kept.boot()
		c.submit(kvcmd.AppendGet(nil, key), [][]byte{key}, func([]byte, error) {})
		w.put(w.keyIn(1), "the other partition serves")
		w.runFor(time.Second)
		status := kept.engine.Status()
		if len(c.calls) != 1 || status.Ready || !strings.Contains(status.Dispute, "partition 0 is stopped") {
			w.failf("%d reads wait, and r0 says %+v", len(c.calls), status)
		}
		if _, err := kept.engine.Checkpoint(kept.engine.CheckpointRequest()); err == nil {
			w.failf("r0 serves a checkpoint of disputed data")
		}
		for _, r := range w.replicas[1:] { // The operator keeps r0's copy.
			r.machine.right = nil
			r.wipe(false)
		}
	})
}

func TestAScrubFindsAKeyThatChangedAtRest(t *testing.T) {
	counters := scripted(t, plain(cluster.Sync), func(w *world) {
		w.settle()
		w.tamper(w.replicas[2], w.decoy())
		w.awaitHealed(w.replicas[2])
	})
	requireCounted(t, counters, "engine.times_outvoted", "engine.damage_repaired")
}

// backup returns the stream of a cut that a replica takes now.
func (w *world) backup(r *replicaNode) (stream []byte, compared bool) {
	ready, cancel := r.engine.ExpectCut(1)
	defer cancel()
	r.engine.ProposeCut(1)
	if w.await("a cut", func() bool { return len(ready) > 0 }); w.failure != nil {
		return nil, false
	}
	cut, written := <-ready, &bytes.Buffer{}
	defer cut.Release()
	w.settle()
	_, err := cut.WriteTo(written)
	return written.Bytes(), err == nil && r.engine.Compared(cut)
}

func TestACutIsBelievedOnlyOnceItsHashesAreCompared(t *testing.T) {
	scripted(t, plain(cluster.Sync), func(w *world) {
		w.settle()
		if _, compared := w.backup(w.replicas[0]); !compared {
			w.failf("a sound replica's cut is not believed")
		}
		w.drop(func(f *flight) bool { return f.is(wire.Digest) })
		if _, compared := w.backup(w.replicas[0]); compared {
			w.failf("a cut is believed that no peer has vouched for")
		}
	})
}

func TestReplicasRestoredFromDifferentBackupsDoNotForm(t *testing.T) {
	var backups [2][]byte
	scripted(t, plain(cluster.Sync), func(w *world) {
		for i := range backups {
			w.put(w.keyIn(0), fmt.Sprint("day ", i))
			backups[i], _ = w.backup(w.replicas[0])
		}
	})
	fromBoot(t, plain(cluster.Sync), func(w *world) {
		restore := func(r *replicaNode, backup []byte) {
			r.kill()
			r.storage = newStorage(r)
			if err := engine.Restore(engine.Config{Cluster: w.config, Name: r.name, Storage: r.storage}, bytes.NewReader(backup)); err != nil {
				w.failf("%v", err)
			}
			r.boot()
		}
		restore(w.replicas[0], backups[0])
		restore(w.replicas[1], backups[1])
		w.runFor(time.Second)
		if status := w.replicas[0].engine.Status(); status.Formed || !strings.Contains(status.Dispute, "different backups") {
			w.failf("r0 says %+v", status)
		}
		restore(w.replicas[0], backups[1])
	})
}

func TestACheckpointOutlastsAnEpochThatLeftNoReplicaOut(t *testing.T) {
	scripted(t, plain(cluster.WAL), func(w *world) {
		r := w.replicas[2]
		r.transferTime = 3 * time.Second
		w.leaveBehind(r)
		w.await("the transfer", func() bool { return r.transfer != nil && r.transfer.resume != nil })
		first := r.transfer
		w.loseAcceptors("a0", "a1", "a2")
		w.await("its end", func() bool { return r.transfer != first })
		if status := r.engine.Status(); status.Epoch < 2 || r.engine.Counters()["checkpoints_installed"] != 1 {
			w.failf("the transfer was thrown away: %+v", status)
		}
	})
}

func TestTheLevelWaitsUntilEveryReplicaKnowsAndHasRecordedIt(t *testing.T) {
	for name, said := range map[string]byte{"knows": 0, "recorded": byte(wire.Level1<<4 | wire.Level2)} {
		t.Run(name, func(t *testing.T) {
			fromBoot(t, plain(cluster.Sync), func(w *world) {
				old := w.replicas[2]
				w.drop(func(f *flight) bool {
					if f.from == old.host && f.is(wire.Report) {
						f.data[wire.HeaderSize+2] = said
					}
					if f.is(wire.Digest, wire.Scrub) {
						w.failf("%s sends %v too early", f.from.name, f.header.Type)
					}
					// It cannot be kept from proposing, as a replica of the first release would not.
					return f.from == old.host && f.is(wire.Request)
				})
				w.serve(10)
				w.runFor(time.Second)
				recorded := bytes.Contains(w.replicas[0].storage.identity, []byte(`"format":2`))
				if level := w.replicas[0].engine.Status().Level; level != wire.Level1 || recorded != (said != 0) {
					w.failf("r0 is at level %d, and has recorded level 2: %t", level, recorded)
				}
				w.drop(nil)
				w.await("level 2", func() bool { return w.replicas[0].engine.Status().Level == wire.Level2 })
			})
		})
	}
}
