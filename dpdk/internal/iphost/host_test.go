package iphost

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	macA, macB           frame.MAC = 0x02000000000a, 0x02000000000b
	peerMAC, strangerMAC frame.MAC = 0x020000000001, 0x020000000002
)

func at(text string) packet.Addr { return packet.AddrFrom(netip.MustParseAddrPort(text)) }

var self, alias, peer = at("192.0.2.1:7400"), at("192.0.2.100:7400"), at("192.0.2.2:5000")

// bench is a host whose output is kept as one line for each frame.
type bench struct {
	*testing.T
	host   *Host
	router *Router
	now    time.Duration
	buffer [2048]byte
	lines  []string
}

func newBench(t *testing.T, config Config) *bench {
	config.Addr, config.Aliases = self, []packet.Addr{alias}
	if config.Ports == nil {
		config.Ports = []Port{{MAC: macA}}
	}
	host := New(config)
	return &bench{T: t, host: host, router: host.NewRouter()}
}

func (b *bench) Buffer() []byte { return b.buffer[:] }
func (b *bench) Flush()         {}

func (b *bench) Queue(port, size int) {
	var link frame.Ethernet
	var arp frame.ARP
	var datagram frame.Datagram
	payload, _ := link.Get(b.buffer[:size])
	line := fmt.Sprintf("%d/%d %x: ", port, link.VLAN, uint8(link.To))
	ip := func(ip uint32) netip.Addr { return packet.MakeAddr(ip, 0).AddrPort().Addr() }
	switch isARP := link.Type == frame.TypeARP && arp.Get(payload); {
	case isARP && arp.Reply:
		line += fmt.Sprintf("%v is at %x", ip(arp.SenderIP), uint8(arp.SenderMAC))
	case isARP:
		line += fmt.Sprintf("who has %v", ip(arp.TargetIP))
	case datagram.Get(payload, frame.Strict) == frame.OK:
		line += fmt.Sprintf("%s to %v", datagram.Payload, datagram.To)
	}
	b.lines = append(b.lines, line)
}

func (b *bench) send(to packet.Addr, text string) {
	datagram := packet.Packet{Addr: to, Data: []byte(text)}
	b.router.Refresh()
	switch route := b.router.Route(&datagram, b); {
	case route == nil:
	case route.Port == ViaKernel:
		b.lines = append(b.lines, "kernel: "+text)
	default:
		b.Queue(int(route.Port), route.Headers.Write(b.Buffer(), datagram.Data))
	}
	// The caller may reuse its buffer at once.
	clear(datagram.Data)
}

func (b *bench) hearARP(port int, arp frame.ARP) {
	buffer := make([]byte, frame.MinSize)
	b.host.Input(port, buffer[:arp.Write(buffer, frame.Broadcast, b.host.config.Ports[port].VLAN)], false, new(packet.Packet), b)
}

func (b *bench) hearReply(port int, from packet.Addr, mac frame.MAC) {
	b.hearARP(port, frame.ARP{Reply: true, SenderMAC: mac, SenderIP: from.IP(), TargetIP: self.IP()})
}

func (b *bench) hearUDP(port int, link frame.Ethernet, to packet.Addr) bool {
	headers, buffer := frame.NewTemplate(link, peer, to, frame.BySoftware), make([]byte, frame.MinSize)
	var got packet.Packet
	return b.host.Input(port, buffer[:headers.Write(buffer, []byte("hi"))], false, &got, b) && got.Addr == peer && string(got.Data) == "hi"
}

func (b *bench) pass(duration time.Duration) {
	for end := b.now + duration; b.now < end; {
		b.now += TickInterval
		b.host.Tick(b.now, b)
	}
}

// expect checks the frames since the last call.
func (b *bench) expect(want ...string) {
	b.Helper()
	if !slices.Equal(b.lines, want) {
		b.Fatalf("sent %q, want %q", b.lines, want)
	}
	b.lines = nil
}

func (b *bench) expectCounter(name string, want uint64) {
	b.Helper()
	totals := map[string]uint64{}
	if b.host.AddCounters(totals); totals[name] != want {
		b.Fatalf("%s is %d, want %d", name, totals[name], want)
	}
}

func TestItAnswersAndAnnouncesItsAddresses(t *testing.T) {
	b := newBench(t, Config{Ports: []Port{{MAC: macA, VLAN: 7}}})
	b.host.Announce(0, b)
	b.expect("0/7 ff: who has 192.0.2.1", "0/7 ff: who has 192.0.2.100")
	for _, target := range []packet.Addr{self, alias, at("192.0.2.9:1")} {
		b.hearARP(0, frame.ARP{SenderMAC: peerMAC, SenderIP: peer.IP(), TargetIP: target.IP()})
	}
	b.expect("0/7 1: 192.0.2.1 is at a", "0/7 1: 192.0.2.100 is at a")
	b.send(peer, "learned")
	b.expect("0/7 1: learned to 192.0.2.2:5000")

	b.hearARP(0, frame.ARP{SenderMAC: frame.Broadcast, SenderIP: peer.IP(), TargetIP: self.IP()})
	b.hearARP(0, frame.ARP{SenderMAC: strangerMAC, SenderIP: self.IP(), TargetIP: self.IP()})
	b.hearARP(0, frame.ARP{SenderMAC: strangerMAC, SenderIP: 77, TargetIP: 78})
	b.expect()
	b.expectCounter("drop_frame_malformed", 1)
	b.expectCounter("drop_address_conflict", 1)
	b.expectCounter("gauge_neighbours", 1)
}

func TestItTakesOnlyItsOwnDatagrams(t *testing.T) {
	b := newBench(t, Config{Ports: []Port{{MAC: macA, VLAN: 7}}})
	good := frame.Ethernet{To: macA, From: peerMAC, VLAN: 7}
	if !b.hearUDP(0, good, self) || !b.hearUDP(0, good, alias) {
		t.Error("a datagram for the host was dropped")
	}
	if b.hearUDP(0, good, self+1) || b.hearUDP(0, frame.Ethernet{To: macB, VLAN: 7}, self) ||
		b.hearUDP(0, frame.Ethernet{To: macA}, self) || b.hearUDP(0, frame.Ethernet{To: macA, VLAN: 8}, self) {
		t.Error("a datagram for another port, station or VLAN was taken")
	}
	b.expectCounter("drop_other_host", 2)
	b.expectCounter("drop_other_vlan", 2)
}

func TestDatagramsWaitForTheAnswerOnWhicheverPortItComes(t *testing.T) {
	b := newBench(t, Config{Ports: []Port{{MAC: macA}, {MAC: macB}}})
	b.send(peer, "one")
	b.send(peer+1, "two")
	b.expect("0/0 ff: who has 192.0.2.2", "1/0 ff: who has 192.0.2.2")
	b.pass(TickInterval)
	b.expect("0/0 ff: who has 192.0.2.2", "1/0 ff: who has 192.0.2.2")
	b.hearReply(1, peer, peerMAC)
	b.send(peer, "three")
	b.pass(time.Second)
	b.expect("1/0 1: one to 192.0.2.2:5000", "1/0 1: two to 192.0.2.2:5001", "1/0 1: three to 192.0.2.2:5000")

	b.hearARP(0, frame.ARP{SenderMAC: strangerMAC, SenderIP: peer.IP(), TargetIP: peer.IP()})
	b.send(peer, "moved")
	b.expect("0/0 2: moved to 192.0.2.2:5000")
}

func TestANeighbourInUseIsConfirmedWithoutAPause(t *testing.T) {
	b := newBench(t, Config{})
	idle := at("192.0.2.3:1")
	b.hearReply(0, peer, peerMAC)
	b.hearReply(0, idle, strangerMAC)
	b.send(peer, "fresh")
	b.pass(staleAge)
	b.send(peer, "stale")
	b.pass(TickInterval)
	b.expect("0/0 1: fresh to 192.0.2.2:5000", "0/0 1: stale to 192.0.2.2:5000", "0/0 ff: who has 192.0.2.2")
	b.hearReply(0, peer, peerMAC)
	b.pass(expiryAge - staleAge)
	b.send(peer, "confirmed")
	b.send(idle, "forgotten")
	b.expect("0/0 1: confirmed to 192.0.2.2:5000", "0/0 ff: who has 192.0.2.3")
}

func TestTablesAndQueuesAreBounded(t *testing.T) {
	b := newBench(t, Config{})
	for range maxHeldEach + 5 {
		b.send(peer, "x")
	}
	b.expectCounter("drop_unresolved", 5)
	const others = maxNeighbours + 100
	for i := range uint32(others) {
		b.send(packet.MakeAddr(10<<24+i, 1), "x")
		if b.host.held > maxHeld || len(b.host.neighbours) > maxNeighbours {
			t.Fatalf("%d datagrams wait for %d neighbours", b.host.held, len(b.host.neighbours))
		}
	}
	b.pass(resolveTimeout)
	b.expectCounter("gauge_neighbours", 0)
	b.expectCounter("gauge_awaiting_arp", 0)
	b.expectCounter("drop_unresolved", maxHeldEach+5+others)
}

func TestMoreDestinationsThanTheRouteCacheHolds(t *testing.T) {
	b := newBench(t, Config{Known: map[uint32]frame.MAC{peer.IP(): peerMAC}})
	for i := range 3 * cacheSize {
		for _, to := range []packet.Addr{peer, packet.MakeAddr(peer.IP(), uint16(i))} {
			b.send(to, "x")
			b.expect("0/0 1: x to " + to.String())
		}
	}
}

func TestTheChoiceOfPortAndNextHop(t *testing.T) {
	linked := at("127.0.0.1:7401")
	b := newBench(t, Config{Kernel: true, Ports: []Port{
		{MAC: macA, Network: netip.MustParsePrefix("192.0.2.0/24"), Gateway: netip.MustParseAddr("192.0.2.254")},
		{MAC: macB, Network: netip.MustParsePrefix("198.51.100.0/24"), VLAN: 5},
		{MAC: macB, Peers: []packet.Addr{linked}, Memory: true},
		{MAC: macB, Peers: []packet.Addr{peer}},
	}})
	b.send(linked, "memif")
	b.send(linked+1, "client")
	b.send(peer, "cable")
	b.send(at("198.51.100.7:1"), "on link")
	b.send(at("203.0.113.7:1"), "far")
	b.hearReply(1, at("192.0.2.254:0"), strangerMAC)
	b.hearReply(0, at("192.0.2.254:0"), peerMAC)
	b.expect("2/0 ff: memif to 127.0.0.1:7401", "kernel: client", "3/0 ff: who has 192.0.2.2",
		"1/5 ff: who has 198.51.100.7", "0/0 ff: who has 192.0.2.254", "0/0 1: far to 203.0.113.7:1")
}

func TestASwitchBridgesOtherTraffic(t *testing.T) {
	ports := []Port{{MAC: macA}, {MAC: macB}, {MAC: macB + 1}, {MAC: macB + 2, VLAN: 9}, {MAC: macB + 3, Peers: []packet.Addr{peer}}}
	other := at("192.0.2.9:9")
	b := newBench(t, Config{Ports: ports, Bridge: true})
	b.hearUDP(0, frame.Ethernet{To: strangerMAC, From: peerMAC}, other)
	b.expect("1/0 2: hi to 192.0.2.9:9", "2/0 2: hi to 192.0.2.9:9")
	b.hearUDP(2, frame.Ethernet{To: peerMAC, From: strangerMAC}, other)
	b.hearUDP(0, frame.Ethernet{To: strangerMAC, From: peerMAC}, other)
	b.hearUDP(2, frame.Ethernet{To: strangerMAC, From: strangerMAC + 1}, other)
	b.expect("0/0 1: hi to 192.0.2.9:9", "2/0 2: hi to 192.0.2.9:9")
	if !b.hearUDP(0, frame.Ethernet{To: macB, From: peerMAC}, self) {
		t.Error("a datagram for the address of another of the switch's ports was dropped")
	}
	b.hearARP(0, frame.ARP{SenderMAC: peerMAC, SenderIP: peer.IP(), TargetIP: self.IP()})
	b.expect("1/0 ff: who has 192.0.2.1", "2/0 ff: who has 192.0.2.1", "0/0 1: 192.0.2.1 is at a")
	for i := range frame.MAC(2 * maxStations) {
		b.hearUDP(0, frame.Ethernet{To: peerMAC, From: 0x040000000000 + i}, other)
	}
	if got := len(b.host.stations); got != maxStations {
		t.Errorf("the table has %d stations", got)
	}
	if b.host.Tick(stationAge, b); len(b.host.stations) != 0 {
		t.Error("silent stations were kept")
	}

	host := newBench(t, Config{Ports: ports})
	host.hearUDP(0, frame.Ethernet{To: frame.Broadcast, From: peerMAC}, other)
	host.expect()
}
