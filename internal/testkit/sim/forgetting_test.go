//go:build !race

package sim

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// a0 and a1 choose a value that no replica hears of. Then a0 forgets it, and the replicas reach only
// a0 and a2, which between them know of no vote.
func TestAnAcceptorThatForgotHidesNoChosenValue(t *testing.T) {
	scripted(t, plain(cluster.WAL), func(w *world) {
		var oldAdmits []*flight
		w.drop(func(f *flight) bool {
			if f.is(wire.Admit) {
				oldAdmits = append(oldAdmits, w.network.newFlight(f.from, f.to, &f.header, f.data))
			}
			return false
		})
		w.loseAcceptors("a0")
		w.await("a0 to be admitted", func() bool { return len(oldAdmits) >= w.members.Logs })
		w.serve(10)
		w.drop(func(f *flight) bool {
			return f.is(wire.Vote, wire.SlotState) || f.is(wire.Accept) && f.to.name == "a2"
		})
		w.clients[0].begin()
		w.runFor(2 * ms)
		w.drop(func(f *flight) bool {
			return f.is(wire.Vote, wire.SlotState) && f.from.name == "a1" || f.is(wire.Request)
		})
		w.loseAcceptors("a0")
		for _, f := range oldAdmits {
			w.schedule(w.now, f)
		}
		w.runFor(500 * ms)
	})
}

// joinWithoutEnd wipes r2 and has it catch up. It stays joining while stuck matches its packets.
func (w *world) joinWithoutEnd() (stuck func(*flight) bool) {
	r := w.replicas[2]
	stuck = func(f *flight) bool { return f.is(wire.LogState) && f.to == r.host }
	w.drop(stuck)
	r.wipe(false)
	r.boot()
	w.serve(20)
	w.runFor(300 * ms)
	return stuck
}

func TestAJoiningReplicaDoesNotMoveTheTrimPoint(t *testing.T) {
	scripted(t, plain(cluster.WAL), func(w *world) {
		stuck := w.joinWithoutEnd()
		w.replicas[1].kill()
		w.drop(func(f *flight) bool {
			if f.is(wire.Trim) {
				w.failf("the log was trimmed on the word of r0 and a joining replica")
			}
			return stuck(f)
		})
		w.serve(10)
		w.runFor(200 * ms)
	})
}

func TestReformingWithoutAJoiningReplicaLosesNoWrite(t *testing.T) {
	counters := scripted(t, plain(cluster.WAL), func(w *world) {
		stuck, r := w.joinWithoutEnd(), w.replicas[2]
		w.drop(func(f *flight) bool {
			return stuck(f) || f.to != r.host && f.is(wire.Vote, wire.SlotState, wire.Decided)
		})
		w.setPace(ms)
		w.runFor(100 * ms)
		r.pausedUntil = w.now + time.Second
		w.loseAcceptors("a0", "a1", "a2")
		w.await("the operator's command to be taken", func() bool { return w.reformWithout(r) })
		w.await("the new epoch", func() bool { return w.waiting() == "" })
	})
	requireCounted(t, counters, "engine.wipes")
}
