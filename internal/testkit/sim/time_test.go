//go:build !race

package sim

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// timed plays a script on a cluster that has reached level 2.
func timed(t *testing.T, script func(w *world)) map[string]uint64 {
	t.Helper()
	return scripted(t, plain(cluster.Sync), func(w *world) {
		w.await("level 2", func() bool { return w.replicas[0].engine.Status().Level == wire.Level2 })
		script(w)
	})
}
func (w *world) putFor(key []byte, lifetime time.Duration) {
	w.call(w.clients[0], kvcmd.AppendSet(nil, key, []byte("v"), kvcmd.Always, kvcmd.Lifetime(lifetime.Milliseconds())), key)
}

// requireKey reads a key, in a command that also holds the partitions of some others.
func (w *world) requireKey(present bool, key []byte, others ...[]byte) {
	result, err := kvcmd.Only(w.call(w.clients[1], kvcmd.AppendGet(nil, key), append(others, key)...))
	if err != nil || (result.Kind == kvcmd.Value) != present {
		w.failf("%s gave %+v, %v; it should be present: %v", key, result, err, present)
	}
}

func (w *world) setClocks(offsets ...time.Duration) {
	for i, offset := range offsets {
		w.replicas[i].clockError = offset
	}
}

// countRequests counts, from now on, the values that replicas propose.
func (w *world) countRequests() *int {
	count := new(int)
	w.drop(func(f *flight) bool {
		if f.is(wire.Request) && f.from.index < len(w.servers()) {
			*count++
		}
		return false
	})
	return count
}

func TestOneWrongClockNeitherShortensNorLengthensALease(t *testing.T) {
	for wrong := range 3 {
		for _, offset := range []time.Duration{-time.Hour, time.Hour} {
			requireCounted(t, timed(t, func(w *world) {
				w.replicas[wrong].clockError = offset
				load := w.loadLeases(5*ms, 0, 2*ms)
				w.runFor(time.Second)
				load.finish()
			}), "sim.leases_expired", "sim.leases_renewed")
		}
	}
}

func TestALifetimeStartsAfterAnIdleSpell(t *testing.T) {
	timed(t, func(w *world) {
		w.putFor(w.keyIn(0), ms)
		w.runFor(5 * time.Second)
		w.putFor(w.keyIn(0), time.Second)
		w.runFor(950 * ms)
		w.requireKey(true, w.keyIn(0))
		w.runFor(50 * ms)
		w.requireKey(false, w.keyIn(0))
	})
}

func TestAKeyThatExpiredInAnOutageIsGoneAtTheFirstRead(t *testing.T) {
	timed(t, func(w *world) {
		w.putFor(w.keyIn(0), time.Second)
		w.putFor(w.keyIn(1), time.Minute)
		w.killServers(true)
		w.runFor(2 * time.Second)
		w.bootAll()
		w.requireKey(false, w.keyIn(0))
		w.requireKey(true, w.keyIn(1))
	})
}

// The two replicas that are up cannot tell which of them is right.
func TestASlowClockBesideADeadReplicaEndsNoLifetimeEarly(t *testing.T) {
	requireCounted(t, timed(t, func(w *world) {
		w.setClocks(0, -time.Hour, 0)
		w.replicas[2].kill()
		w.putFor(w.keyIn(0), 2*time.Second)
		start := w.now
		if w.requireKey(true, w.keyIn(0)); w.now-start > w.config.FailureTimeout/2 {
			w.failf("the dead replica was waited for again, for %v", w.now-start)
		}
		w.replicas[2].boot()
		w.runFor(time.Second)
		w.requireKey(true, w.keyIn(0))
		w.runFor(time.Second)
		w.requireKey(false, w.keyIn(0))
	}), "engine.clocks_disagreed")
}

func TestAReplicaThatPausesStillOutvotesAFastClock(t *testing.T) {
	timed(t, func(w *world) {
		w.setClocks(0, time.Hour, 0)
		w.replicas[2].pausedUntil = w.now + 10*w.config.FailureTimeout
		w.putFor(w.keyIn(0), 100*ms)
		w.runFor(102 * ms)
		w.requireKey(false, w.keyIn(0))
	})
}

func TestClocksThatAreWrongInTurnExpireNothing(t *testing.T) {
	timed(t, func(w *world) {
		w.putFor(w.keyIn(0), time.Minute)
		for turn := range 6 {
			w.replicas[turn%3].clockError = time.Hour
			w.runFor(1500 * ms)
			w.requireKey(true, w.keyIn(0))
			w.replicas[turn%3].clockError = 0
		}
	})
}

func TestAKeyThatAnyReplyTookForExpiredStaysGoneWhenAllClocksGoBack(t *testing.T) {
	for _, spanning := range []bool{false, true} {
		timed(t, func(w *world) {
			key, others := w.keyIn(0), [][]byte{w.keyIn(1)}
			w.putFor(key, time.Minute)
			// Only this read sees the later time: the replicas have no moment to notice their alarm.
			w.drop(func(f *flight) bool {
				return spanning && f.is(wire.Request) && f.header.Log == 0 && kindOf(f) == wire.KindReading
			})
			w.setClocks(time.Hour, time.Hour, time.Hour)
			if !spanning {
				others = nil
			}
			w.requireKey(false, key, others...)
			w.setClocks(0, 0, 0)
			w.drop(nil)
			w.killServers(true)
			w.bootAll()
			w.requireKey(false, key)
			w.requireKey(false, key, w.keyIn(1))
		})
	}
}

// kindOf returns the kind of a request's value, or 0 for a no-op.
func kindOf(f *flight) wire.Kind {
	if value := f.header.Value(f.data); len(value) > 0 {
		return wire.Kind(value[0])
	}
	return 0
}

func TestTimeNeverGoesBack(t *testing.T) {
	timed(t, func(w *world) {
		var last int64
		for i, offset := range []time.Duration{time.Hour, 0, -time.Hour, 0} {
			w.setClocks(offset, offset, offset)
			keys := [][]byte{w.keyIn(0), w.keyIn(1)}[:1+i%2]
			result, err := kvcmd.Only(w.call(w.clients[0], kvcmd.AppendTime(nil), keys...))
			if err != nil || result.Integer < max(last, dawn.Add(time.Hour).UnixMicro()) {
				w.failf("the time %d follows %d; %v", result.Integer, last, err)
			}
			last = result.Integer
		}
	})
}

func TestExpiredKeysAreFreedInStepsAndThenTheLogsRest(t *testing.T) {
	const keys = 3000
	counters := timed(t, func(w *world) {
		var command []byte
		for i := range keys {
			command = kvcmd.AppendSet(command, fmt.Sprint("{timed}", i), nil, kvcmd.Always, kvcmd.Lifetime(2000))
		}
		w.call(w.clients[0], command, []byte("{timed}"))
		w.runFor(100 * ms)
		requests := w.countRequests()
		if w.runFor(1500 * ms); *requests > 0 {
			w.failf("%d values were proposed before the deadline", *requests)
		}
		w.replicas[0].kill()
		w.replicas[0].boot()
		w.runFor(time.Second)
		*requests = 0
		if w.runFor(5 * time.Second); *requests > 0 {
			w.failf("%d values were proposed with no deadline left", *requests)
		}
		for _, digest := range w.digestsAt(1 << 40)[0] {
			if digest.Keys > 0 {
				w.failf("%d keys are left in log %d", digest.Keys, digest.Log)
			}
		}
	})
	if counters["engine.machine_wakes"] < 3*2 {
		t.Errorf("%d keys were freed in one step", keys)
	}
}

func TestParkedCommandsSurviveARestartAndRunOnce(t *testing.T) {
	requireCounted(t, timed(t, func(w *world) {
		w.drop(func(f *flight) bool { return f.is(wire.Request) && kindOf(f) == wire.KindReading })
		load := w.loadLeases(5*ms, 0, 0)
		w.runFor(300 * ms)
		w.replicas[0].kill()
		w.replicas[0].boot()
		w.runFor(100 * ms)
		load.finish()
	}), "engine.values_parked")
}

func TestALogThatIsLateToLevel2StillRespectsDeadlines(t *testing.T) {
	fromBoot(t, plain(cluster.Sync), func(w *world) {
		w.drop(func(f *flight) bool {
			return f.is(wire.Request) && int(f.header.Log) == w.members.ExtraLog() && kindOf(f) == wire.KindLevel
		})
		w.runFor(time.Second)
		key, other := w.keyIn(0), w.keyIn(1)
		w.putFor(key, time.Second)
		w.call(w.clients[0], kvcmd.AppendPut(nil, key, []byte("permanent")), key, other)
		w.runFor(2 * time.Second)
		w.requireKey(true, key)
		w.drop(nil)
	})
}

func TestARestoreKeepsTimeDeadlinesAndAlarms(t *testing.T) {
	var backup []byte
	timed(t, func(w *world) {
		w.setClocks(time.Hour, time.Hour, time.Hour)
		w.putFor(w.keyIn(0), time.Minute)
		backup, _ = w.backup(w.replicas[0])
	})
	requireCounted(t, fromBoot(t, plain(cluster.Sync), func(w *world) {
		for _, r := range w.replicas {
			r.kill()
			r.storage = newStorage(r)
			if err := engine.Restore(engine.Config{Cluster: w.config, Name: r.name, Storage: r.storage}, bytes.NewReader(backup)); err != nil {
				w.failf("%v", err)
			}
		}
		w.bootAll()
		key := w.keyIn(0)
		left, err := kvcmd.Only(w.call(w.clients[0], kvcmd.AppendLifetime(nil, key), key))
		if err != nil || left.Kind != kvcmd.Integer || left.Integer > time.Minute.Milliseconds()+1 {
			w.failf("on clocks that are an hour behind, a minute became %+v; %v", left, err)
		}
		w.setClocks(2*time.Hour, 2*time.Hour, 2*time.Hour)
		w.runFor(2 * time.Second)
	}), "engine.machine_wakes")
}

func TestValuesThatResumeTogetherLeaveTheOrderOfEvictionAlone(t *testing.T) {
	s := plain(cluster.Sync)
	s.clients, s.maxSessions = 3, 2
	requireCounted(t, scripted(t, s, func(w *world) {
		w.runFor(200 * ms)
		key := w.keyIn(0)
		for _, c := range w.clients[:2] {
			w.call(c, kvcmd.AppendGet(nil, key), key)
		}
		w.drop(func(f *flight) bool { return f.is(wire.Request) && kindOf(f) == wire.KindReading })
		for _, c := range []*client{w.clients[1], w.clients[0]} {
			c.submit(kvcmd.AppendTime(nil), [][]byte{key}, func([]byte, error) {})
			w.runFor(ms)
		}
		w.drop(nil)
		w.await("the parked commands", w.idle)
		w.replicas[0].kill()
		w.replicas[0].boot()
		w.call(w.clients[2], kvcmd.AppendGet(nil, key), key)
		w.compareReplicas()
	}), "engine.sessions_evicted", "engine.values_parked")
}
