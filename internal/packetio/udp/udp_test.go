package udp

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const loopback = 0x7f000001

func open(t testing.TB, options Options) packet.Transport {
	t.Helper()
	if options.Addr == 0 {
		options.Addr = packet.MakeAddr(loopback, 0)
	}
	transport, err := Open(options)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, transport.Close()) })
	return transport
}

// collect receives count packets from any queue, in bursts so small that they cut datagrams apart.
func collect(t *testing.T, transport packet.Transport, count int) (got []packet.Packet) {
	t.Helper()
	burst := make([]packet.Packet, 7)
	testbed.Eventually(t, "packets", func() error {
		for _, queue := range transport.Receivers() {
			for n := queue.Receive(burst); n > 0; n = queue.Receive(burst) {
				for _, p := range burst[:n] {
					got = append(got, packet.Packet{Addr: p.Addr, Data: bytes.Clone(p.Data)})
				}
			}
		}
		if len(got) != count {
			return fmt.Errorf("got %d of %d", len(got), count)
		}
		return nil
	})
	return got
}

func repeat(to packet.Addr, count, size int) (burst []packet.Packet) {
	for i := range count {
		burst = append(burst, packet.Packet{Addr: to, Data: bytes.Repeat([]byte{byte(i)}, size)})
	}
	return burst
}

func requireCounter(t *testing.T, transport packet.Transport, name string, want uint64) {
	t.Helper()
	if got := transport.Counters()[name]; got != want {
		t.Errorf("%s is %d, want %d", name, got, want)
	}
}

func TestEachDestinationGetsItsPacketsWholeAndInOrder(t *testing.T) {
	for _, noOffload := range []bool{false, true} {
		random := rand.NewChaCha8([32]byte{})
		from := open(t, Options{NoOffload: noOffload})
		peers := []packet.Transport{open(t, Options{}), open(t, Options{NoOffload: true}), open(t, Options{})}
		sizes := []int{140, 140, 140, 140, 140, 140, 139, 1472, 1472, 0, 1, 9000}
		var burst []packet.Packet
		want := map[packet.Addr][][]byte{}
		add := func(to packet.Addr, size int) {
			data := make([]byte, size)
			_, _ = random.Read(data)
			burst, want[to] = append(burst, packet.Packet{Addr: to, Data: data}), append(want[to], data)
		}
		for range groupLimit + 500 {
			add(peers[random.Uint64()%3].Addr(), sizes[random.Uint64()%uint64(len(sizes))])
		}
		for range 50 {
			add(peers[0].Addr(), 1472) // More than one datagram holds.
		}
		add(peers[0].Addr(), maxDatagram)
		from.Senders()[0].Send(burst)
		for _, peer := range peers {
			for i, got := range collect(t, peer, len(want[peer.Addr()])) {
				if got.Addr != from.Addr() || !bytes.Equal(got.Data, want[peer.Addr()][i]) {
					t.Fatalf("NoOffload %t: packet %d has %d bytes from %s, which is not what was sent", noOffload, i, len(got.Data), got.Addr)
				}
			}
		}
		requireCounter(t, from, "tx_packets", uint64(len(burst)))
	}
}

func TestInterleavedMulticastMakesLongRuns(t *testing.T) {
	from, peers := open(t, Options{}), []packet.Transport{open(t, Options{}), open(t, Options{}), open(t, Options{})}
	var out packet.Outbox
	for range 2 * maxSegments {
		out.AddAll([]packet.Addr{peers[0].Addr(), peers[1].Addr(), peers[2].Addr()}, make([]byte, 140))
	}
	from.Senders()[0].Send(out.Packets)
	requireCounter(t, from, "tx_datagrams", 6)
	for _, peer := range peers {
		collect(t, peer, 2*maxSegments)
		requireCounter(t, peer, "rx_datagrams", 2)
	}
}

func TestGroupingKeepsManyDestinationsApart(t *testing.T) {
	var g grouping
	for round := range 3 {
		burst := make([]packet.Packet, groupLimit)
		for i := range burst {
			burst[i].Addr = packet.MakeAddr(loopback, uint16(round+i%(groupLimit/2)))
		}
		chains := g.group(burst)
		if len(chains) != groupLimit/2 {
			t.Fatalf("%d chains, want %d", len(chains), groupLimit/2)
		}
		for i, c := range chains {
			if second := g.next[c.first]; c.to != burst[i].Addr || int(c.first) != i || int(second) != i+groupLimit/2 || g.next[second] != endOfChain {
				t.Fatalf("chain %d is %+v", i, c)
			}
		}
	}
}

func TestARefusedRunIsSentApart(t *testing.T) {
	from, to := open(t, Options{}), open(t, Options{})
	// The kernel does not segment for a socket that sends without checksums.
	testbed.Must(t, unix.SetsockoptInt(from.Senders()[0].(*sender).socket, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1))
	burst := append(repeat(to.Addr(), 9, 200), packet.Packet{Addr: to.Addr(), Data: []byte("short")})
	from.Senders()[0].Send(burst)
	for i, got := range collect(t, to, len(burst)) {
		if !bytes.Equal(got.Data, burst[i].Data) {
			t.Errorf("packet %d is %q", i, got.Data)
		}
	}
	requireCounter(t, from, "tx_datagrams", uint64(len(burst)))
}

func TestBadDestinationsAndSizesCostOnlyTheirOwnPackets(t *testing.T) {
	from, to, gone := open(t, Options{}), open(t, Options{MaxPacket: 100}), open(t, Options{})
	testbed.Must(t, gone.Close())
	for range 3 {
		burst := append(repeat(gone.Addr(), 4, 50), repeat(packet.MakeAddr(loopback, 0), 2, 50)...)
		burst = append(burst, repeat(to.Addr(), 1, maxDatagram+1)...)
		burst = append(burst, repeat(to.Addr(), 2, 101)...)
		from.Senders()[0].Send(append(burst, repeat(to.Addr(), 5, 100)...))
		collect(t, to, 5)
	}
	requireCounter(t, from, "drop_tx_error", 6)
	requireCounter(t, from, "drop_tx_oversized", 3)
	requireCounter(t, to, "drop_rx_oversized", 6)
	// The port that was gone sent ICMP errors back.
	to.Senders()[0].Send(repeat(from.Addr(), 1, 10))
	collect(t, from, 1)
}

func TestReceptionResumesAfterOverflow(t *testing.T) {
	const flood = 1000
	from, to := open(t, Options{}), open(t, Options{})
	from.Senders()[0].Send(repeat(to.Addr(), flood, 40_000))
	dropped := int(to.Counters()[overflowName])
	if dropped == 0 {
		t.Fatal("40 MB overflowed nothing")
	}
	collect(t, to, flood-dropped)
	from.Senders()[0].Send(repeat(to.Addr(), 3, 10))
	collect(t, to, 3)
}

func TestSeveralQueuesAndAnAlias(t *testing.T) {
	alias := packet.MakeAddr(loopback+1, uint16(testbed.FreePorts(t)))
	to := open(t, Options{Receivers: 3, Senders: 2, Aliases: []packet.Addr{alias}})
	const peers = 20
	for range peers {
		from := open(t, Options{})
		from.Senders()[0].Send(append(repeat(to.Addr(), 2, 10), repeat(alias, 1, 10)...))
		to.Senders()[1].Send(repeat(from.Addr(), 1, 10))
		if source := collect(t, from, 1)[0].Addr; source != to.Addr() {
			t.Fatalf("the second sender sends from %s, want %s", source, to.Addr())
		}
	}
	collect(t, to, 3*peers)
	if _, err := Open(Options{Addr: to.Addr(), Receivers: 3}); err == nil || !strings.Contains(err.Error(), "running already") {
		t.Errorf("opening the address twice gave %v", err)
	}
}

func TestWaitEndsForAPacketAWakeOrLeftovers(t *testing.T) {
	from, to := open(t, Options{}), open(t, Options{})
	queue, woken := to.Receivers()[0], make(chan struct{})
	for name, cause := range map[string]func(){
		"Wake":     queue.Wake,
		"a packet": func() { from.Senders()[0].Send(repeat(to.Addr(), 2, 10)) },
	} {
		go func() {
			queue.Wait(time.Hour)
			if queue.Receive(make([]packet.Packet, 1)) == 1 {
				queue.Wait(time.Hour) // The datagram's second packet is waiting.
				queue.Receive(make([]packet.Packet, 1))
			}
			woken <- struct{}{}
		}()
		cause()
		select {
		case <-woken:
		case <-time.After(testbed.Patience):
			t.Fatalf("%s did not end the wait", name)
		}
	}
}

func TestSourceFor(t *testing.T) {
	if got, err := SourceFor(packet.MakeAddr(loopback, 9)); err != nil || got != packet.MakeAddr(loopback, 0) {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestGSOStaysOffAVethUnlessEveryPeerIsASocket(t *testing.T) {
	host, _ := testbed.NewNetns(t).AddHost("10.77.0.1/24")
	testbed.Must(t, host.Enter())
	onVeth := packet.AddrFrom((&net.UDPAddr{IP: net.IPv4(10, 77, 0, 1)}).AddrPort())
	withReplica := func(io cluster.IO) *cluster.Config {
		return &cluster.Config{Replicas: []cluster.Replica{{Node: cluster.Node{IO: io}}}}
	}
	for name, c := range map[string]struct {
		options Options
		want    bool
	}{
		"loopback":      {Options{}, true},
		"unknown peers": {Options{Addr: onVeth}, false},
		"a DPDK peer":   {Options{Addr: onVeth, Cluster: withReplica(cluster.DPDK)}, false},
		"only sockets":  {Options{Addr: onVeth, Cluster: withReplica(cluster.UDP)}, true},
	} {
		if got := open(t, c.options).Senders()[0].(*sender).gso; got != c.want {
			t.Errorf("%s: GSO is %t", name, got)
		}
	}
}

// exchange returns a function that sends 32 packets to each of three peers and receives them.
func exchange(t testing.TB, noOffload bool) func() {
	from := open(t, Options{NoOffload: noOffload}).Senders()[0]
	var out packet.Outbox
	var peers []packet.Addr
	var queues []packet.Receiver
	for range 3 {
		peer := open(t, Options{NoOffload: noOffload})
		peers, queues = append(peers, peer.Addr()), append(queues, peer.Receivers()[0])
	}
	burst := make([]packet.Packet, 32)
	for range burst {
		out.AddAll(peers, make([]byte, 140))
	}
	return func() {
		from.Send(out.Packets)
		for _, queue := range queues {
			for left := len(burst); left > 0; left -= queue.Receive(burst) {
				queue.Wait(time.Second)
			}
		}
	}
}

func TestSendingAndReceivingAllocateNothing(t *testing.T) {
	if allocations := testing.AllocsPerRun(100, exchange(t, false)); allocations != 0 {
		t.Errorf("%v allocations for each burst", allocations)
	}
}

func BenchmarkExchange96Packets(b *testing.B) {
	for _, noOffload := range []bool{false, true} {
		b.Run(fmt.Sprintf("offload=%t", !noOffload), func(b *testing.B) {
			run := exchange(b, noOffload)
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}
