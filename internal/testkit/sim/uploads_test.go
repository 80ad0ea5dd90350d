//go:build !race

package sim

import (
	"fmt"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// uploadRace has every client put values of one size, one after another.
type uploadRace struct {
	*world
	// done counts each client's puts.
	done []int
}

func manyWriters(clients, maxSessions int) shape {
	s := plain(cluster.WAL)
	s.colocated, s.leaders, s.partitions = true, 3, 1
	s.clients, s.maxSessions, s.maxValue, s.ringSize, s.retainedLog = clients, maxSessions, 1200, 4096, 1<<20
	return s
}

func startUploads(w *world, clients []*client, size, each int) *uploadRace {
	race := &uploadRace{world: w, done: make([]int, len(clients))}
	key := []byte("shared")
	command := kvcmd.AppendPut(nil, key, make([]byte, size))
	for i, c := range clients {
		var put func()
		put = func() {
			c.submit(command, [][]byte{key}, func(_ []byte, err error) {
				if err != nil {
					w.failf("%s: %v", c.name, err)
				}
				if race.done[i]++; race.done[i] < each {
					w.after(0, put)
				}
			})
		}
		put()
	}
	return race
}

// finish waits for all puts, and requires that no client got far ahead and few log positions were wasted.
func (r *uploadRace) finish(size, each int) {
	positions := func() uint64 { return r.replicas[0].engine.Counters()["values_applied"] }
	before, needed := positions(), uint64(len(r.done)*each*(size/(r.shape.maxValue-wire.EnvelopeSize-wire.FragmentHeadSize)+1))
	r.await("the uploads", func() bool {
		if most, least := slices.Max(r.done), slices.Min(r.done); most > least+2 {
			r.failf("fairness: one client has made %d puts, and another %d", most, least)
		}
		if spent := positions() - before; spent > needed*5/4 {
			r.failf("%d positions are spent where %d are needed, with these puts done: %v", spent, needed, r.done)
		}
		return slices.Min(r.done) == each
	})
}

func TestManyLargeUploadsTakeTurns(t *testing.T) {
	for _, c := range []struct{ clients, maxSessions, size, each int }{
		{20, 1024, 1 << 20, 3},
		{40, 8, 200 << 10, 4},
		{10, 1, 200 << 10, 4},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			counters := scripted(t, manyWriters(c.clients, c.maxSessions), func(w *world) {
				w.runFor(500 * ms)
				startUploads(w, w.clients, c.size, c.each).finish(c.size, c.each)
			})
			requireCounted(t, counters, "engine.uploads_deferred", "proposer.uploads_paused")
			if evicted := counters["engine.partial_commands_evicted"]; evicted > 0 {
				t.Errorf("%d uploads were evicted", evicted)
			}
		})
	}
}

// Clients of the first release do not know the pause, and send a window of fragments at each timeout.
func TestUploadersThatIgnoreThePauseTakeTurnsToo(t *testing.T) {
	scripted(t, manyWriters(12, 8), func(w *world) {
		w.runFor(500 * ms)
		w.drop(func(f *flight) bool {
			if f.is(wire.Reply) {
				f.header.SetUploadPause(0)
				f.header.Put(f.data)
			}
			return false
		})
		startUploads(w, w.clients, 500<<10, 3).finish(500<<10, 3)
	})
}

func TestUploadersThatDieDoNotKeepTheRoom(t *testing.T) {
	const size = wire.MaxCommand - 100
	counters := scripted(t, manyWriters(12, 1024), func(w *world) {
		w.runFor(500 * ms)
		doomed, live := w.clients[:10], w.clients[10:]
		startUploads(w, doomed, size, 1)
		w.await("a line", func() bool { return w.replicas[0].engine.Counters()["gauge_uploads_waiting"] == 6 })
		for _, c := range doomed {
			c.kill()
		}
		w.runFor(100 * ms)
		// The replicas must still agree on the line after one has read it from its store.
		w.after(200*ms, func() { w.replicas[1].kill(); w.replicas[1].boot() })
		race := startUploads(w, live, size, 1)
		w.await("the uploads", func() bool { return slices.Min(race.done) == 1 })
	})
	requireCounted(t, counters, "engine.partial_commands_evicted")
}
