package checkpoint

import (
	"bytes"
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/mapstore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

func cutOf(t *testing.T, store *mapstore.Store) *Cut {
	snapshot, err := stores.Guard(store, nil).Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	manifest := Manifest{Cluster: 7, Epoch: 2, Logs: []Store{{}, {Version: stores.Version{Applied: 5}, Included: true}}}
	return NewCut(manifest, []*stores.Snapshot{nil, snapshot}, func(wire.ScrubResult) {})
}

func TestAStreamCarriesAllButTheLocalRecords(t *testing.T) {
	source, target := mapstore.New(), mapstore.New()
	for i := range 100 {
		source[state.Data][strconv.Itoa(i)] = "value"
	}
	source[state.Replication][string(rune(stores.KeyEffects))] = "local"
	if err := stores.StartAt(source, 5, wire.Level1); err != nil {
		t.Fatal(err)
	}
	var stream bytes.Buffer
	if _, err := cutOf(t, source).WriteTo(&stream); err != nil {
		t.Fatal(err)
	}
	reader, err := NewReader(&stream, 2)
	if err == nil {
		err = reader.Fill(target, reader.Manifest.Logs[1].Version)
	}
	if err != nil || !maps.Equal(source[state.Data], target[state.Data]) || len(target[state.Replication]) != 1 {
		t.Fatalf("error %v, with %v", err, target)
	}
	want, _ := cutOf(t, source).Digests()
	same, _ := cutOf(t, target).Digests()
	target[state.Data]["7"] = "other"
	other, _ := cutOf(t, target).Digests()
	if !slices.Equal(want, same) || slices.Equal(want, other) || want[0].Keys != 100 {
		t.Errorf("digests %v, %v and %v", want, same, other)
	}
}
