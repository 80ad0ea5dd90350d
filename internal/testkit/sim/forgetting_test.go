//go:build !race

package sim

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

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
