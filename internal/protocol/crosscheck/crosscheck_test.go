package crosscheck

import (
	"math"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// historyOf applies count values, and from wrongAt on has other hashes than a sound replica.
func historyOf(count, wrongAt uint64) *History {
	history, hash := &History{}, Hash(1)
	history.Reset(0, hash)
	for position := range count {
		if hash = hash.Mix(position); position == wrongAt {
			hash = hash.Mix(position)
		}
		history.Extend([]Hash{hash})
	}
	return history
}

const sound = math.MaxUint64

func tell(from *Running, sender int, to *Running, position uint64) bool {
	claim := from.Claim(position)
	return to.Hear(sender, &claim)
}

func TestOnePeerDisputesAndAMajorityDecides(t *testing.T) {
	r0, r1, r2 := NewRunning(historyOf(200, 90), 2), NewRunning(historyOf(200, sound), 2), NewRunning(historyOf(200, sound), 2)
	tell(&r2, 2, &r1, 80)
	if tell(&r1, 1, &r0, 100) || tell(&r0, 0, &r1, 100) || r0.Dissenters() == 0 || r1.Dissenters() == 0 {
		t.Fatalf("one against one: the dissenters are %b and %b", r0.Dissenters(), r1.Dissenters())
	}
	tell(&r2, 2, &r1, 104)
	if r1.Dissenters() != 0 || !tell(&r1, 1, &r0, 110) || tell(&r0, 0, &r1, 110) {
		t.Errorf("two against one: r1 has dissenters %b", r1.Dissenters())
	}
}

func TestAReplicaFarAheadStillCompares(t *testing.T) {
	ahead, behind := NewRunning(historyOf(100*exactHashes, sound), 2), NewRunning(historyOf(1000, 3), 2)
	tell(&ahead, 0, &behind, 1000)
	tell(&behind, 1, &ahead, 1000)
	if ahead.Dissenters() == 0 || behind.Dissenters() == 0 {
		t.Errorf("the dissenters are %b and %b", ahead.Dissenters(), behind.Dissenters())
	}
}

func TestAHistoryNeverGivesAnotherPositionsHash(t *testing.T) {
	const last = (coarseHashes + 3) * wire.CoarseStride
	history := &History{}
	history.Reset(5, 5)
	for position := Hash(6); position <= last; position++ {
		history.Extend([]Hash{position})
	}
	known := 0
	for position := range uint64(last + 2*wire.CoarseStride) {
		if hash := history.At(position); hash != 0 {
			if known++; uint64(hash) != position {
				t.Fatalf("position %d has the hash of %d", position, hash)
			}
		}
	}
	if want := exactHashes + coarseHashes - exactHashes/wire.CoarseStride; known != want {
		t.Errorf("%d hashes are known, want %d", known, want)
	}
}

func sumOf(writes ...state.Write) uint64 {
	var batch stores.Batch
	for _, w := range writes {
		batch.Add(w.Space, w.Delete, w.Key, w.Value)
	}
	return SumWrites(&batch, 0)
}

func TestWritesHashAlikeInAnyOrderAndDifferOtherwise(t *testing.T) {
	a, b := state.Write{Key: []byte("a"), Value: []byte("1")}, state.Write{Key: []byte("b"), Value: []byte("2")}
	want := sumOf(a, b)
	if sumOf(b, a) != want {
		t.Error("the order counts")
	}
	stale := state.Write{Key: a.Key, Value: b.Value}
	if sumOf(stale, a, b) != want || sumOf(append(slices.Repeat([]state.Write{stale}, 20), b, a)...) != want {
		t.Error("a write counts that was overwritten")
	}
	for _, other := range [][]state.Write{
		{a}, {a, b, stale}, {a, {Key: b.Key, Delete: true}}, {a, {Key: b.Key, Value: b.Value, Space: state.Replication}},
		{{Key: a.Key, Value: b.Value}, {Key: b.Key, Value: a.Value}},
	} {
		if sumOf(other...) == want {
			t.Errorf("%v hashes alike", other)
		}
	}
}

func TestDataAtRestIsComparedAtOneCutOnly(t *testing.T) {
	at := func(position uint64, sums ...uint64) *wire.ScrubResult {
		return &wire.ScrubResult{Epoch: 1, Position: position, Sums: sums}
	}
	a := NewAtRest(0, 2, 2)
	a.Hear(0, at(7, 10, 21))
	a.Hear(1, at(6, 10, 20))
	if a.Hear(2, at(6, 10, 20)) != nil || a.Dissenters[1] != 0 {
		t.Fatal("results of another cut count")
	}
	if a.Hear(1, at(7, 10, 20)) != nil || !slices.Equal(a.Dissenters, []members.Set{0, 1 << 1}) {
		t.Fatalf("one against one: the dissenters are %v", a.Dissenters)
	}
	if outvoted := a.Hear(2, at(7, 10, 20)); !slices.Equal(outvoted, []int{1}) {
		t.Errorf("outvoted in logs %v", outvoted)
	}
}

func TestAThirdReplicaKnowsThatItsResultIsAwaited(t *testing.T) {
	a := NewAtRest(2, 2, 1)
	a.Hear(0, &wire.ScrubResult{Position: 7, Sums: []uint64{1}})
	if a.Awaited() {
		t.Error("awaited before any two differ")
	}
	a.Hear(1, &wire.ScrubResult{Position: 7, Sums: []uint64{2}})
	if !a.Awaited() {
		t.Error("not awaited while two differ")
	}
	if a.Hear(2, &wire.ScrubResult{Position: 7, Sums: []uint64{2}}); a.Awaited() {
		t.Error("awaited after it has decided")
	}
}

// BenchmarkPut is what the running hash adds to a value with one put of 64 bytes.
func BenchmarkPut(b *testing.B) {
	value, batch := make([]byte, 94), &stores.Batch{}
	batch.Put(state.Data, make([]byte, 16), make([]byte, 64))
	var hash Hash
	for b.Loop() {
		hash = hash.MixCommand(value[:1], SumWrites(batch, 0)).MixValue(value)
	}
}
