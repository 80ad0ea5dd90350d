package engine

import (
	"reflect"
	"slices"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestNoFlippedBitChangesWhatAnIdentityRecordSays(t *testing.T) {
	r := newRig(t)
	whole, want := r.storage.identity, r.stores.identity()
	for bit := range 8 * len(whole) {
		r.storage.identity = slices.Clone(whole)
		r.storage.identity[bit/8] ^= 1 << (bit % 8)
		if got, err := readIdentity(r.node, r.storage); !isDamage(err) && (err != nil || !reflect.DeepEqual(*got, want)) {
			t.Fatalf("%s gives %+v, %v", r.storage.identity, got, err)
		}
	}
}

func TestJoinOnSoundStoresSaysThatThereIsNothingToRebuild(t *testing.T) {
	r := newRig(t)
	r.register(1).commands(0, "count")
	core, logged := observer.New(zap.InfoLevel)
	r.setup.Join, r.setup.Log = true, zap.New(core)
	r.restart()
	if r.counter() != "1" || logged.FilterMessageSnippet("--join has nothing to rebuild").Len() != 1 {
		t.Errorf("the counter is %q, and the log has %v", r.counter(), logged.All())
	}
}

func FuzzIdentity(f *testing.F) {
	r := newRig(f)
	f.Add(r.storage.identity, r.storage.synced)
	f.Add([]byte(`{"format":1,"cluster":7,"replica":"replica","max_sessions":8,"generations":[1,1,1],"epoch":1,"dissent":"AQEBAQE="}`), []byte{})
	f.Fuzz(func(t *testing.T, record, synced []byte) {
		r := newRig(t)
		r.storage.identity, r.storage.synced = record, synced
		opened, err := Open(r.setup)
		if err != nil {
			return
		}
		if _, err := opened.Control(0, nil, &packet.Outbox{}); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(r.setup); err != nil {
			t.Errorf("it opened once, and then: %v", err)
		}
	})
}

// Whatever a Digest or a Scrub says, a replica that is a majority by itself gives up no store.
func FuzzComparison(f *testing.F) {
	f.Add(true, uint16(0), (&wire.LogHash{Position: 1, Hash: 2}).Append(nil))
	f.Add(false, uint16(0), (&wire.ScrubResult{Sums: []uint64{1, 2, 3}}).Append(nil))
	f.Fuzz(func(t *testing.T, digest bool, log uint16, body []byte) {
		r := newRig(t)
		h, before := wire.Header{Epoch: 1, Sender: 1, Log: log % 3}, r.stores.identity().Generations
		r.node.members.ReplicaNames = append(r.node.members.ReplicaNames, "peer")
		if digest {
			r.control.auditor.onDigest(&h, body)
		} else {
			r.control.auditor.onScrub(&h, body)
		}
		if r.node.halted() || !slices.Equal(r.stores.identity().Generations, before) {
			t.Errorf("the replica says %+v", r.Status())
		}
	})
}
