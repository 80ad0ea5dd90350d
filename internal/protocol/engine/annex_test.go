package engine

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/annex"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// readCounter counts the reads of all its stores.
type readCounter struct {
	Storage
	reads int
}

type countedStore struct {
	state.Store
	counter *readCounter
}

func (c *readCounter) Open(log int, generation uint64, create bool) (state.Store, error) {
	store, err := c.Storage.Open(log, generation, create)
	return countedStore{store, c}, err
}

func (c countedStore) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	c.counter.reads++
	return c.Store.Get(space, key, buffer)
}

func TestPlainKeysCostNoMoreReadsBesideARecord(t *testing.T) {
	r := newRig(t)
	counter := &readCounter{Storage: r.storage}
	r.setup.Storage, r.setup.Machine = counter, kvcmd.Machine{}
	r.restart()
	level, value := wire.LevelChange(r.node.config.ID, wire.Level2), make([]byte, wire.EnvelopeSize)
	level.Put(value, false)
	r.decide(value)
	c, seq := r.register(1), uint32(0)
	run := func(command []byte) answer {
		seq++
		c.Floor = seq
		return c.commands(seq, string(command))
	}
	tag := "{" + string(counterKey) + "}"
	if cluster.PartitionOf([]byte(tag), 2) != 0 {
		t.Fatal("the tag is of another partition")
	}
	// reads runs 100 commands, each on a new key.
	reads := func(prefix []byte, put bool) int {
		before := counter.reads
		for range 100 {
			if key := fmt.Sprint(tag, seq); put {
				r.expectReply(run(kvcmd.AppendPut(slices.Clone(prefix), key, nil)), string([]byte{byte(kvcmd.OK)}))
			} else {
				r.expectReply(run(kvcmd.AppendGet(slices.Clone(prefix), key)), string([]byte{byte(kvcmd.Missing)}))
			}
		}
		return counter.reads - before
	}
	for _, hash := range []string{tag + "before a restart", tag + "after it"} {
		run(kvcmd.AppendHashSet(nil, hash, [][]byte{[]byte("f"), nil}, false))
		for range 3 {
			reads(nil, false) // These pay for the filter.
		}
		for sender, prefix := range map[string][]byte{"the Go client": nil, "a gateway": kvcmd.AppendYield(nil, 0)} {
			if puts, gets := reads(prefix, true), reads(prefix, false); puts != 0 || gets != 100 {
				t.Errorf("from %s, 100 puts took %d reads and 100 gets %d", sender, puts, gets)
			}
		}
		r.expectReply(run(kvcmd.AppendGet(nil, hash)), string([]byte{byte(kvcmd.Failed), byte(kvcmd.ErrWrongType)}))
		r.restart()
	}
}

// Replicas' filters differ. Here one has a filter, and the other rules out no key.
func TestTheFilterChangesNoOutcome(t *testing.T) {
	filtered, bare, random := newRig(t).logs[0], newRig(t).logs[0], rand.New(rand.NewPCG(1, 2))
	filtered.setLevel(wire.Level2)
	bare.setLevel(wire.Level2)
	bare.annexFilter.stored = annex.Filter(nil)
	name := func(i int) string { return fmt.Sprintf("{%s}%d", counterKey, i) }
	for range 1000 {
		filtered.executor.tx.AnnexGet(0, []byte{annex.Filtered})
	}
	if !filtered.executor.tx.AnnexLacks(0, []byte(name(0))) {
		t.Fatal("there is no filter yet")
	}
	const steps = 3000
	for step := range steps {
		var command []byte
		switch key := name(step/10 + random.IntN(5)); {
		case step%(steps/2) == steps/2-5:
			command = kvcmd.AppendFlush(nil)
		case random.IntN(8) == 0:
			command = kvcmd.AppendHashSet(nil, key, [][]byte{[]byte("f"), nil}, false)
		case random.IntN(8) == 0:
			command = kvcmd.AppendDelete(nil, key)
		case random.IntN(2) == 0:
			command = kvcmd.AppendPut(nil, key, fmt.Append(nil, step))
		default:
			command = kvcmd.AppendGet(nil, key)
		}
		got, want := filtered.executor.run(kvcmd.Machine{}, command, nil), bare.executor.run(kvcmd.Machine{}, command, nil)
		if !bytes.Equal(got, want) || !reflect.DeepEqual(append([]state.Write{}, filtered.pending.Writes()...), append([]state.Write{}, bare.pending.Writes()...)) {
			t.Fatalf("step %d: %q gave %q, want %q, or wrote otherwise", step, command, got, want)
		}
		if random.IntN(10) == 0 {
			must(t, filtered.commit(false))
			must(t, bare.commit(false))
		}
	}
}
