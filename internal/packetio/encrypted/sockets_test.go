package encrypted

import (
	"bytes"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Every queue has a goroutine, as in a replica, while channels are opened and replaced.
func TestQueuesWorkSideBySideOnRealSockets(t *testing.T) {
	r := newRig(t)
	var sockets []packet.Transport
	for i := range r.config.Replicas {
		socket, err := udp.Open(udp.Options{Addr: packet.AddrFrom(netip.MustParseAddrPort("127.0.0.1:0")), Receivers: 2, Senders: 2})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = socket.Close() })
		sockets, r.config.Replicas[i].Address = append(sockets, socket), socket.Addr().AddrPort()
	}
	var loops sync.WaitGroup
	var stop atomic.Bool
	defer loops.Wait()
	defer stop.Store(true)
	var ends []*transport
	var heard [2]atomic.Int64
	long := echo(r.config.MaxValue)
	for i, socket := range sockets {
		end, other := wrap(socket, newMemberEndpoint(r.config, socket.Addr(), r.keys)), sockets[1-i].Addr()
		ends = append(ends, end)
		for _, queue := range end.Senders() {
			loops.Go(func() {
				for ; !stop.Load(); time.Sleep(time.Millisecond) {
					queue.Send([]packet.Packet{{Addr: other, Data: long}})
				}
			})
		}
		for _, queue := range end.Receivers() {
			loops.Go(func() {
				for burst := make([]packet.Packet, 8); !stop.Load(); queue.Wait(time.Millisecond) {
					for _, p := range burst[:queue.Receive(burst)] {
						if heard[i].Add(1); p.Addr != other || !bytes.Equal(p.Data, long) {
							t.Errorf("%d other bytes came from %v", len(p.Data), p.Addr)
						}
					}
				}
			})
		}
	}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		counts := ends[0].Counters()
		if counts[eventNames[channelsOpened]] > 2*keptChannels && min(heard[0].Load(), heard[1].Load()) > 200 {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%d and %d messages have come: %v", heard[0].Load(), heard[1].Load(), counts)
		}
		var prompt packet.Outbox
		addPrompt(&prompt, sockets[0].Addr(), 0)
		ends[1].senders[0].(*sender).transmit(&prompt)
	}
}
