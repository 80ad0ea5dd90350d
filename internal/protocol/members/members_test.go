package members

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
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

func TestAVoteSpeaksOnlyForAcceptorsOfItsSwitch(t *testing.T) {
	table := New(&cluster.Config{Switches: []cluster.Switch{{Acceptors: 1}, {Acceptors: 3}, {Acceptors: 1}}})
	for _, c := range []struct {
		sender uint8
		flags  wire.Flags
		want   Set
	}{{0, 0, 0b1}, {0, 1, 0}, {1, 0b11, 0b1110}, {1, 0b10, 0b1010}, {2, 0b11, 0}, {4, 0x80, 0}} {
		if got, ok := table.Voters(&wire.Header{Sender: c.sender, Flags: c.flags}); ok != (c.want != 0) || ok && got != c.want {
			t.Errorf("sender %d with flags %b: got %b, %t", c.sender, c.flags, got, ok)
		}
	}
}
