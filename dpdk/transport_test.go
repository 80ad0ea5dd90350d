//go:build cgo

package dpdk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/memif"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func linkedPair(t testing.TB, mtu int) (server, client packet.Transport) {
	config := newNodes(t, 2)
	config.MTU = mtu
	join(config, 0, 1, true)
	server, client = openNode(t, config, 0, Options{}), openNode(t, config, 1, Options{})
	awaitCounter(t, server, "gauge_link_up:port=0", 1)
	awaitCounter(t, client, "gauge_link_up:port=0", 1)
	return server, client
}

func TestEverySizeArrivesIntactAndInOrder(t *testing.T) {
	for _, mtu := range []int{1500, 9000} {
		server, client := linkedPair(t, mtu)
		longest := mtu - 28
		for _, way := range [][2]packet.Transport{{server, client}, {client, server}} {
			from, to := way[0], way[1]
			var sent []packet.Packet
			for size := longest; size >= 0; size -= 1 + size/300 {
				sent = append(sent, packet.Packet{Addr: to.Addr(), Data: bytes.Repeat([]byte{byte(size)}, size)})
			}
			from.Senders()[0].Send(append([]packet.Packet{{Addr: to.Addr(), Data: make([]byte, longest+1)}}, sent...))
			// A burst of 7 is smaller than a fetch, so frames are kept between calls.
			for i, in := range collect(t, to.Receivers()[0], len(sent), 7) {
				if in.Addr != from.Addr() || !bytes.Equal(in.Data, sent[i].Data) {
					t.Fatalf("MTU %d, packet %d: %d bytes from %v, want %d", mtu, i, len(in.Data), in.Addr, len(sent[i].Data))
				}
			}
			awaitCounter(t, from, "drop_over_mtu", 1)
			awaitCounter(t, to, "rx_frames:port=0", uint64(len(sent)))
		}
	}
}

func TestWhatCannotBeSentIsCountedAndItsMbufsReturn(t *testing.T) {
	server, client := linkedPair(t, 1500)
	const ring, excess = 2048, 5000
	stock := client.Counters()["gauge_mbufs_in_use"]
	burst := make([]packet.Packet, ring+excess)
	for i := range burst {
		burst[i].Addr = server.Addr()
	}
	client.Senders()[0].Send(append(burst, packet.Packet{Addr: packet.MakeAddr(0x7f000001, 1)}, packet.Packet{}))
	awaitCounter(t, client, "tx_frames:port=0", ring)
	awaitCounter(t, client, "drop_port_full:port=0", excess)
	awaitCounter(t, client, "drop_no_route", 2)

	testbed.Must(t, server.Close())
	awaitCounter(t, client, "gauge_link_up:port=0", 0)
	client.Senders()[0].Send(burst)
	awaitCounter(t, client, "drop_link_down:port=0", ring+excess)
	awaitCounter(t, client, "gauge_mbufs_in_use", stock)
}

func TestSendersShareADeviceQueueAndReceiversShareThePorts(t *testing.T) {
	const senders, each = 3, 600
	config := newNodes(t, 3)
	join(config, 0, 1, true)
	join(config, 0, 2, true)
	hub := openNode(t, config, 0, Options{Receivers: 3, Senders: senders})
	var spokes []packet.Transport
	for node := 1; node <= 2; node++ {
		spokes = append(spokes, openNode(t, config, node, Options{}))
		awaitCounter(t, spokes[node-1], "gauge_link_up:port=0", 1)
	}
	awaitCounter(t, hub, "gauge_link_up:port=0", 1)
	awaitCounter(t, hub, "gauge_link_up:port=1", 1)
	var sending sync.WaitGroup
	for id, sender := range hub.Senders() {
		sending.Go(func() {
			for i := range each {
				data := binary.BigEndian.AppendUint16([]byte{byte(id)}, uint16(i))
				sender.Send([]packet.Packet{{Addr: spokes[id%2].Addr(), Data: data}, {Addr: spokes[1-id%2].Addr(), Data: data}})
			}
		})
	}
	sending.Wait()
	for i, spoke := range spokes {
		var next [senders]uint16
		for _, in := range collect(t, spoke.Receivers()[0], senders*each, 512) {
			if got := binary.BigEndian.Uint16(in.Data[1:]); got != next[in.Data[0]] {
				t.Fatalf("sender %d: packet %d came in place of %d", in.Data[0], got, next[in.Data[0]])
			}
			next[in.Data[0]]++
		}
		spoke.Senders()[0].Send([]packet.Packet{{Addr: hub.Addr()}})
		if in := collect(t, hub.Receivers()[i], 1, 1)[0]; in.Addr != spoke.Addr() {
			t.Errorf("receiver %d got a packet from %v, want %v", i, in.Addr, spoke.Addr())
		}
	}
}

func TestAFloodedPortDoesNotStarveAnother(t *testing.T) {
	config := newNodes(t, 3)
	join(config, 0, 1, true)
	join(config, 0, 2, true)
	hub, loud, quiet := openNode(t, config, 0, Options{}), openNode(t, config, 1, Options{}), openNode(t, config, 2, Options{})
	awaitCounter(t, hub, "gauge_link_up:port=0", 1)
	awaitCounter(t, hub, "gauge_link_up:port=1", 1)
	awaitCounter(t, loud, "gauge_link_up:port=0", 1)
	awaitCounter(t, quiet, "gauge_link_up:port=0", 1)
	for range 2000 {
		loud.Senders()[0].Send([]packet.Packet{{Addr: hub.Addr()}})
	}
	quiet.Senders()[0].Send([]packet.Packet{{Addr: hub.Addr()}})
	for _, in := range collect(t, hub.Receivers()[0], 64, 32) {
		if in.Addr == quiet.Addr() {
			return
		}
	}
	t.Error("two bursts held only the flood")
}

// The bell that Wait sleeps on watches this epoll set, so a readable set ends Wait.
func signalled(t *testing.T, r *receiver) bool {
	t.Helper()
	fds := []unix.PollFd{{Fd: int32(r.epoll), Events: unix.POLLIN}}
	for {
		count, err := unix.Poll(fds, 0)
		if err != unix.EINTR {
			testbed.Must(t, err)
			return count > 0
		}
	}
}

func TestOnlyASleepingPeerIsSignalledAndOnlyOnce(t *testing.T) {
	server, client := linkedPair(t, 1500)
	for _, way := range [][2]packet.Transport{{server, client}, {client, server}} {
		r := way[1].(*transport).receivers[0]
		send := func() { way[0].Senders()[0].Send([]packet.Packet{{Addr: way[1].Addr()}}) }
		send()
		if signalled(t, r) {
			t.Error("a receiver that was awake was signalled")
		}
		if idle, _ := r.arm(); idle {
			t.Error("a receiver would sleep with a frame in its ring")
		}
		r.disarm()
		collect(t, r, 1, 8)
		if idle, silent := r.arm(); !idle || silent {
			t.Fatalf("with empty rings: idle %v, silent %v", idle, silent)
		}
		send()
		if !signalled(t, r) {
			t.Error("a sleeping receiver was not signalled")
		}
		r.collectEvents()
		send()
		if signalled(t, r) {
			t.Error("one sleep was signalled twice")
		}
		collect(t, r, 2, 8)
	}
}

func TestKernelClientsReachTheAddressAndItsAlias(t *testing.T) {
	config := newNodes(t, 3)
	join(config, 0, 1, true)
	config.Clients[0].KernelSocket = true
	alias := config.Clients[2].Address
	node := openNode(t, config, 0, Options{Aliases: []packet.Addr{packet.AddrFrom(alias)}})
	r := node.(*transport).receivers[0]
	client, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testbed.Must(t, err)
	defer func() { testbed.Must(t, client.Close()) }()
	testbed.Must(t, client.SetDeadline(time.Now().Add(testbed.Patience)))
	for _, to := range []netip.AddrPort{config.Clients[0].Address, alias} {
		_, err = client.WriteToUDPAddrPort([]byte(to.String()), to)
		testbed.Must(t, err)
		testbed.Eventually(t, "the socket to end Wait", func() error {
			if !signalled(t, r) {
				return unix.EAGAIN
			}
			return nil
		})
		node.Senders()[0].Send(collect(t, r, 1, 1))
		answer := make([]byte, 64)
		size, err := client.Read(answer)
		if err != nil || string(answer[:size]) != to.String() {
			t.Fatalf("the echo of %v is %q, %v", to, answer[:size], err)
		}
	}
	serveEcho(t, node, 0)
	ping(t, openNode(t, config, 1, Options{}), node.Addr())
	if got := node.Counters()["tx_packets"]; got != 2 {
		t.Errorf("the kernel socket sent %d packets, want only the client's 2", got)
	}
}

func TestHostsResolveEachOtherThroughASwitch(t *testing.T) {
	config := newNodes(t, 3)
	for i := range config.Clients {
		config.Clients[i].Address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + i)}), 7400)
	}
	join(config, 0, 1, false)
	join(config, 0, 2, false)
	config.Switches = []cluster.Switch{{Node: config.Clients[0]}}
	bridge := openNode(t, config, 0, Options{})
	left, right := openNode(t, config, 1, Options{}), openNode(t, config, 2, Options{})
	serveEcho(t, bridge, 0)
	serveEcho(t, right, 0)
	ping(t, left, right.Addr())
	ping(t, left, bridge.Addr())
	if bridge.Counters()["bridged_frames"] < 4 {
		t.Errorf("the switch did not bridge an ARP exchange and an echo: %v", bridge.Counters())
	}
}

func TestQueuedPacketsAreCopiedAndSignalledWithTheNextSend(t *testing.T) {
	server, client := linkedPair(t, 1500)
	r, s := server.(*transport).receivers[0], client.(*transport).senders[0].(*sender)
	r.arm()
	const count = 3*rte.TxBurst + 1
	data := []byte{0}
	for i := range count {
		data[0] = byte(i)
		s.Queue([]packet.Packet{{Addr: server.Addr(), Data: data}})
	}
	if signalled(t, r) {
		t.Error("the peer was woken before the Send")
	}
	if s.Send(nil); !signalled(t, r) {
		t.Error("the peer was not woken by the Send")
	}
	for i, got := range collect(t, r, count, 8) {
		if got.Data[0] != byte(i) {
			t.Fatalf("packet %d holds %v", i, got.Data)
		}
	}
}

func TestThePrefetchedBufferIsTheOneThatTheDriverUses(t *testing.T) {
	server, client := linkedPair(t, 1500)
	memory, err := os.Open("/proc/self/mem")
	testbed.Must(t, err)
	defer func() { testbed.Must(t, memory.Close()) }()
	nextBuffer := func(slots memif.Slots) int64 {
		descriptors := unsafe.Slice((*[4]uint32)(slots.Descriptors), slots.Count)
		return int64(slots.Buffers) + int64(descriptors[int(*slots.Own)%slots.Count][2])
	}
	for i, way := range [][2]packet.Transport{{server, client}, {client, server}, {server, client}, {client, server}} {
		from, to := way[0].(*transport), way[1].(*transport)
		buffers := []int64{nextBuffer(from.ports[0].tx[0].ring.Slots), nextBuffer(to.ports[0].rx[0].ring.Slots)}
		text := fmt.Append(nil, "packet ", i)
		from.senders[0].Send([]packet.Packet{{Addr: to.Addr(), Data: text}})
		for _, address := range buffers {
			frame := make([]byte, 64)
			if _, err := memory.ReadAt(frame, address); err != nil || !bytes.Contains(frame, text) {
				t.Errorf("%s is not in the buffer %q (%v)", text, frame, err)
			}
		}
		collect(t, to.receivers[0], 1, 8)
	}
}

// shuttle returns a function that moves one burst from one node to the other.
func shuttle(t testing.TB, burstSize, packetSize int) func() {
	server, client := linkedPair(t, 1500)
	out, in := make([]packet.Packet, burstSize), make([]packet.Packet, burstSize)
	for i := range out {
		out[i] = packet.Packet{Addr: server.Addr(), Data: make([]byte, packetSize)}
	}
	sender, receiver := client.Senders()[0], server.Receivers()[0]
	return func() {
		sender.Send(out)
		for left := burstSize; left > 0; {
			got := receiver.Receive(in)
			if left -= got; got == 0 {
				t.Errorf("%d of %d packets are missing", left, burstSize)
				return
			}
		}
	}
}

func TestSteadyTrafficAllocatesNothing(t *testing.T) {
	if allocations := testing.AllocsPerRun(200, shuttle(t, 200, 140)); allocations != 0 {
		t.Errorf("a burst makes %v allocations", allocations)
	}
}
