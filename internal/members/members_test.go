package members

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestReachedByAgreesWithCounting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		marks, quorum := make([]uint64, random.IntN(8)), 1+random.IntN(4)
		for i := range marks {
			marks[i] = random.Uint64N(6)
		}
		want, wantOK := uint64(0), false
		for candidate := range uint64(6) {
			if len(slices.DeleteFunc(slices.Clone(marks), func(mark uint64) bool { return mark < candidate })) >= quorum {
				want, wantOK = candidate, true
			}
		}
		if got, ok := ReachedBy(slices.Clone(marks), quorum); got != want || ok != wantOK {
			t.Fatalf("%d of %v: got %d, %t, want %d, %t", quorum, marks, got, ok, want, wantOK)
		}
	}
}

func TestOnlyMembersAndClientNetworksAreServed(t *testing.T) {
	table := New(&cluster.Config{
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.1.0/24")},
		Replicas:       []cluster.Replica{{Node: cluster.Node{Address: netip.MustParseAddrPort("127.0.0.1:7400")}}},
	})
	for address, want := range map[string]bool{
		"127.0.1.0:1": true, "127.0.1.255:9": true, "127.0.2.0:9": false, "127.0.0.1:7400": true, "127.0.0.1:7401": false,
	} {
		if got := table.Serves(packet.AddrFrom(netip.MustParseAddrPort(address))); got != want {
			t.Errorf("%s: got %t", address, got)
		}
	}
}
