package engine

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// stream returns a whole cut of a replica that has counted to count.
func stream(t testing.TB, count int) []byte {
	r := newRig(t)
	c := r.register(1)
	for seq := range uint32(count) {
		c.commands(seq, "count")
	}
	cut, err := capture(r.node, r.logs, nil)
	must(t, err)
	defer cut.Release()
	var written bytes.Buffer
	_, err = cut.WriteTo(&written)
	must(t, err)
	return written.Bytes()
}

func (r *rig) counter() string {
	value, _, err := r.logs[0].store.Load().Get(state.Data, counterKey, nil)
	must(r.t, err)
	return string(value)
}

func TestInstallMovesNoPartitionBackwards(t *testing.T) {
	r := newRig(t)
	for _, step := range []struct {
		count int
		want  string
	}{{5, "5"}, {3, "5"}, {6, "6"}} {
		must(t, r.Install(bytes.NewReader(stream(t, step.count))))
		r.restart()
		if got := r.counter(); got != step.want {
			t.Fatalf("after a checkpoint at %d the counter is %q, want %q", step.count, got, step.want)
		}
	}
}

func TestADamagedStreamInstallsNothing(t *testing.T) {
	whole, r := stream(t, 3), newRig(t)
	for offset := range whole {
		flipped := slices.Clone(whole)
		flipped[offset] ^= 0x10
		for _, damaged := range [][]byte{flipped, whole[:offset]} {
			if err := r.Install(bytes.NewReader(damaged)); err == nil || r.counter() != "" || len(r.storage.stores) != len(r.logs) {
				t.Fatalf("damage at %d: error %v, counter %q, %d stores", offset, err, r.counter(), len(r.storage.stores))
			}
		}
	}
}

func TestStoredDataIsRefusedWithTheReason(t *testing.T) {
	for want, change := range map[string]func(*rig){
		"upgrade ppaxos":   func(r *rig) { r.storage.identity = []byte(`{"format":3,"cluster":"new"}`) },
		"damaged":          func(r *rig) { r.storage.identity = []byte(`{"format":1,`) },
		"of cluster 7":     func(r *rig) { r.node.config.ID++ },
		"2 partitions":     func(r *rig) { r.node.config.Partitions++ },
		"max_sessions":     func(r *rig) { r.node.config.MaxSessions++ },
		"no other replica": func(r *rig) { clear(r.storage.stores) },
	} {
		r := newRig(t)
		change(r)
		if _, err := Open(r.setup); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	newer := stream(t, 1)
	newer[len("ppaxos-cut")] = 3
	if err := Restore(rigConfig(t, newStorage()), bytes.NewReader(newer)); err == nil || !strings.Contains(err.Error(), "format 3") {
		t.Errorf("a newer backup gave %v", err)
	}
}

func TestACutFailsOnceItsStoreIsClosed(t *testing.T) {
	r := newRig(t)
	cut, err := capture(r.node, r.logs, nil)
	must(t, err)
	defer cut.Release()
	must(t, r.Close())
	if _, err := cut.Digests(); !errors.Is(err, stores.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

// A stream either restores a replica that opens, or leaves no identity behind.
func FuzzCheckpointStream(f *testing.F) {
	f.Add(stream(f, 2))
	f.Fuzz(func(t *testing.T, data []byte) {
		storage := newStorage()
		if err := Restore(rigConfig(t, storage), bytes.NewReader(data)); err != nil {
			if storage.identity != nil {
				t.Errorf("%v, but there is an identity", err)
			}
			return
		}
		_, err := Open(rigConfig(t, storage))
		must(t, err)
	})
}

func TestJoinDoesNotDiscardARestoredBackup(t *testing.T) {
	config := rigConfig(t, newStorage())
	must(t, Restore(config, bytes.NewReader(stream(t, 2))))
	config.Join = true
	if _, err := Open(config); err == nil || !strings.Contains(err.Error(), "restored backup") {
		t.Errorf("got %v", err)
	}
}
