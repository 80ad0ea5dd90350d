//go:build !race

package sim

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// The cases in this file have been bugs in other replicated systems.

// leaveBehind serves without a replica until only a checkpoint can bring it back.
func (w *world) leaveBehind(r *replicaNode) {
	r.kill()
	w.serve(60)
	w.runFor(6 * w.config.Heartbeat)
	r.boot()
}

func TestCrashInTheMiddleOfInstallingACheckpoint(t *testing.T) {
	operation := 0
	for died := true; died; operation++ {
		counters := scripted(t, plain(cluster.Sync), func(w *world) {
			r := w.replicas[2]
			w.serve(10)
			w.leaveBehind(r)
			r.fuse = countdown(operation, r.installing)
			w.await("the install to end", func() bool { return !r.up || r.engine.Counters()["checkpoints_installed"] > 0 })
			if died = !r.up; died {
				r.losePower()
			}
		})
		if died {
			requireCounted(t, counters, "sim.deaths_during_install")
		}
	}
	if operation < 20 {
		t.Errorf("an install had only %d storage operations to die in", operation)
	}
}

func TestCatchUpThatTakesLongerThanTheRetainedLogLasts(t *testing.T) {
	s := plain(cluster.Sync)
	s.workload.Groups = 8
	counters := scripted(t, s, func(w *world) {
		r := w.replicas[2]
		r.transferTime = time.Second
		w.leaveBehind(r)
		w.setPace(10 * ms)
		w.await("r2 to catch up under load", func() bool {
			installs := r.engine.Counters()["checkpoints_installed"]
			if installs > 1 {
				w.failf("r2 needed a second checkpoint")
			}
			return installs == 1 && slices.Equal(applied(r), applied(w.replicas[0]))
		})
	})
	requireCounted(t, counters, "engine.spilled_chunks_read")
}

func applied(r *replicaNode) (positions []uint64) {
	for _, log := range r.engine.Status().Logs {
		positions = append(positions, log.Applied)
	}
	return positions
}

func TestReplyReachesAnotherClientThatReusesTheAddress(t *testing.T) {
	counters := scripted(t, plain(cluster.WAL), func(w *world) {
		c, key := w.clients[0], []byte("n")
		var old []*flight
		w.drop(func(f *flight) bool {
			if f.is(wire.Reply) {
				old = append(old, w.network.newFlight(f.from, f.to, &f.header, f.data))
			}
			return false
		})
		w.call(c, kvcmd.AppendIncrement(nil, key, 1), key)
		c.kill()
		c.boot()
		// The new client numbers its values as the old one did, and for now hears only the old replies.
		w.drop(func(f *flight) bool { return f.is(wire.Reply) })
		for i, f := range old {
			w.schedule(w.now+time.Duration(i+1)*ms, f)
		}
		w.after(time.Duration(len(old)+2)*ms, func() { w.drop(nil) })
		if result, _ := kvcmd.Only(w.call(c, kvcmd.AppendIncrement(nil, key, 1), key)); result.Integer != 2 {
			w.failf("the second increment returned %d", result.Integer)
		}
	})
	requireCounted(t, counters, "proposer.drop_misdirected")
}

func TestReceptionResumesAfterOverload(t *testing.T) {
	s := plain(cluster.WAL)
	s.ringSize, s.clients = 512, 8
	counters := scripted(t, s, func(w *world) {
		w.serve(40)
		const flood, key = 400, "n"
		for _, c := range w.clients {
			for range flood {
				c.submit(kvcmd.AppendNoop(nil, make([]byte, 60)), [][]byte{[]byte(key)}, func([]byte, error) {})
			}
			w.await("a client's window to open", w.idle)
		}
		for _, r := range w.replicas {
			r.pausedUntil = w.now + 100*ms
		}
		for _, c := range w.clients {
			for range flood {
				command := kvcmd.AppendNoop(kvcmd.AppendIncrement(nil, key, 1), make([]byte, 40))
				c.submit(command, [][]byte{[]byte(key)}, func([]byte, error) {})
			}
		}
		w.await("the flood to drain", w.idle)
		result, _ := kvcmd.Only(w.call(w.clients[0], kvcmd.AppendIncrement(nil, key, 0), []byte(key)))
		if int(result.Integer) != flood*len(w.clients) {
			w.failf("%d increments of %d ran", result.Integer, flood*len(w.clients))
		}
	})
	requireCounted(t, counters, "sim.inbox_overflows", "pipeline.refused_busy")
}

func TestMemoryStaysBoundedUnderSustainedReads(t *testing.T) {
	scripted(t, plain(cluster.WAL), func(w *world) {
		// A short result is kept in its session and a long one in the store.
		c, keys := w.clients[0], [][]byte{[]byte("{n}short"), []byte("{n}long")}
		w.call(c, kvcmd.AppendPut(kvcmd.AppendPut(nil, keys[0], make([]byte, 200)), keys[1], make([]byte, 500)), keys...)
		const reads, atOnce = 4000, 20
		heapAfterReads := func() int64 {
			for range reads / atOnce {
				for i := range atOnce {
					c.submit(kvcmd.AppendGet(nil, keys[i%2]), keys, func([]byte, error) {})
				}
				w.await("the reads", w.idle)
			}
			w.runFor(100 * ms)
			return heapInUse(w)
		}
		warm := heapAfterReads()
		if growth := heapAfterReads() - warm; growth > 16*reads {
			w.failf("the heap grew by %d bytes in %d reads", growth, reads)
		}
	})
}

// heapInUse leaves out the simulator's own records and spare packets. The cluster must be quiet.
func heapInUse(w *world) int64 {
	r := w.referee
	r.instances, r.results, w.network.spare = map[instanceKey]*instance{}, map[resultKey]uint64{}, nil
	r.everChosen, r.applied = map[chosenValue]bool{}, map[instanceKey]uint64{}
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
