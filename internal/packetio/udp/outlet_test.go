package udp

import (
	"fmt"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestDeadNeighboursDoNotStarveALiveOne(t *testing.T) {
	// usualWmemMax is all that a process without CAP_NET_ADMIN gets on most hosts.
	const usualWmemMax, lan, rounds = 212992, 0x0a4d0000, 300
	for _, c := range []struct{ dead, receivers int }{{3, 1}, {100, 3}} {
		t.Run(fmt.Sprintf("%d dead", c.dead), func(t *testing.T) {
			network := testbed.NewNetns(t)
			here, _ := network.AddHost("10.77.0.1/24")
			there, _ := network.AddHost("10.77.0.2/24")
			var peers []packet.Transport
			testbed.Must(t, there.Enter())
			for range 16 {
				peers = append(peers, open(t, Options{Addr: packet.MakeAddr(lan+2, 0)}))
			}
			testbed.Must(t, here.Enter())
			node := open(t, Options{Addr: packet.MakeAddr(lan+1, 7400), Receivers: c.receivers, buffer: usualWmemMax})
			live := peers[0]

			var burst []packet.Packet
			for i := range c.dead {
				burst = append(burst, repeat(packet.MakeAddr(lan+100+uint32(i), 7400), 1, 1400)...)
			}
			burst = append(burst, repeat(live.Addr(), 1, 1400)...)
			for round := range rounds {
				node.Senders()[0].Send(burst)
				if refused := node.Counters()["drop_tx_full"]; refused > 0 {
					t.Fatalf("in round %d the socket refused %d packets", round, refused)
				}
				if source := collect(t, live, 1)[0].Addr; source != node.Addr() {
					t.Fatalf("in round %d a packet came from %s", round, source)
				}
			}
			if node.Counters()["tx_sockets_renewed"] == 0 {
				t.Error("the send buffer never filled")
			}

			// The socket that only sends takes no packet from the receivers.
			for _, peer := range peers {
				peer.Senders()[0].Send(repeat(node.Addr(), 1, 10))
			}
			collect(t, node, len(peers))
			if _, err := Open(Options{Addr: node.Addr()}); err == nil {
				t.Error("the address can now be opened twice")
			}
		})
	}
}
