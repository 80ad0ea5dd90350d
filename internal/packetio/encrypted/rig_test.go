package encrypted

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func address(host int) packet.Addr { return packet.MakeAddr(192<<24|2<<8|uint32(host), 7400) }

var switchAt, replicaAt, otherReplicaAt, reservedAt, clientAt = address(1), address(2), address(3), address(9), address(100)

// flight is a packet on the rig's network.
type flight struct {
	from, to packet.Addr
	data     []byte
}

// rig is a network in memory, with a clock that the test moves.
type rig struct {
	t      testing.TB
	config *cluster.Config
	keys   *packetkeys.Members
	now    time.Duration
	nodes  map[packet.Addr]*node
	// flying is what has not been delivered, and recorded all that was ever sent.
	flying, recorded []flight
}

func newEdition(number uint32) packetkeys.Edition {
	return packetkeys.Edition{Number: number, Secret: packetkeys.RandomKey()}
}

func newRig(t testing.TB) *rig {
	place := func(addr packet.Addr) cluster.Node {
		return cluster.Node{Name: fmt.Sprint("node", addr.IP()&0xff), Address: addr.AddrPort()}
	}
	config := &cluster.Config{
		ID: 7, Encryption: cluster.EncryptionRequired, LeaderAddress: reservedAt.AddrPort(),
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")},
		Switches:       []cluster.Switch{{Node: place(switchAt), Leader: true, Acceptors: 1, Router: true}},
		Replicas:       []cluster.Replica{{Node: place(replicaAt)}, {Node: place(otherReplicaAt)}},
	}
	if err := config.Complete(); err != nil {
		t.Fatal(err)
	}
	keys := &packetkeys.Members{Cluster: config.ID, Editions: []packetkeys.Edition{newEdition(1)}}
	return &rig{t: t, config: config, keys: keys, now: time.Second, nodes: map[packet.Addr]*node{}}
}

// node is a process: the plain transport below an encrypted one, and what has come out above.
type node struct {
	packet.Transport
	packet.Receiver
	rig     *rig
	addr    packet.Addr
	arrived []packet.Packet
	above   *transport
	got     []packet.Packet
}

func (n *node) Receivers() []packet.Receiver { return []packet.Receiver{n} }
func (n *node) Senders() []packet.Sender     { return []packet.Sender{n, n} }
func (n *node) Counters() map[string]uint64  { return nil }

func (n *node) Send(burst []packet.Packet) {
	for _, p := range burst {
		if size := wire.PacketSize(len(p.Data)); size > n.rig.config.MTU {
			n.rig.t.Errorf("a packet has %d bytes", size)
		}
		sent := flight{n.addr, p.Addr, bytes.Clone(p.Data)}
		n.rig.flying, n.rig.recorded = append(n.rig.flying, sent), append(n.rig.recorded, sent)
	}
}

func (n *node) Receive(burst []packet.Packet) int {
	count := copy(burst, n.arrived)
	n.arrived = n.arrived[count:]
	return count
}

// start replaces whatever ran at the address.
func (r *rig) start(addr packet.Addr, e *endpoint) *node {
	e.now = func() time.Duration { return r.now }
	n := &node{rig: r, addr: addr}
	n.above, r.nodes[addr] = wrap(n, e), n
	return n
}

func (r *rig) member(addr packet.Addr) *node {
	return r.start(addr, newMemberEndpoint(r.config, addr, r.keys))
}

func (r *rig) client(addr packet.Addr, id packetkeys.Holder) *node {
	return r.start(addr, newEndpoint(r.config, r.keys.Issue("client", id)))
}

func (r *rig) deliver(flights ...flight) {
	for _, f := range flights {
		n := r.nodes[f.to]
		if n == nil {
			continue
		}
		r.now += time.Microsecond
		n.arrived = append(n.arrived, packet.Packet{Addr: f.from, Data: bytes.Clone(f.data)})
		var burst [4]packet.Packet
		for _, p := range burst[:n.above.Receivers()[0].Receive(burst[:])] {
			n.got = append(n.got, packet.Packet{Addr: p.Addr, Data: bytes.Clone(p.Data)})
		}
	}
}

// intercept takes the packets that are on their way off the network.
func (r *rig) intercept() (flights []flight) {
	flights, r.flying = r.flying, nil
	return flights
}

func (r *rig) settle() {
	for len(r.flying) > 0 {
		r.deliver(r.intercept()...)
	}
}

func (n *node) send(to packet.Addr, message []byte) {
	n.above.Senders()[0].Send([]packet.Packet{{Addr: to, Data: message}})
}

// tell sends a message after a pause, and reports whether exactly that arrives.
func (n *node) tell(to *node, message []byte) bool {
	n.rig.now += renewInterval
	to.got = nil
	n.send(to.addr, message)
	n.rig.settle()
	got := to.got
	to.got = nil
	return len(got) == 1 && got[0].Addr == n.addr && bytes.Equal(got[0].Data, message)
}

func (n *node) mustTell(to *node, message []byte) {
	n.rig.t.Helper()
	if !n.tell(to, message) {
		n.rig.t.Fatalf("a message of %d bytes from %v did not reach %v, which counts %v", len(message), n.addr, to.addr, to.above.Counters())
	}
}

// mustRefuse requires that nothing has come out, and that the named counter has risen.
func (n *node) mustRefuse(counter event) {
	n.rig.t.Helper()
	if counts := n.above.Counters(); len(n.got) > 0 || counts[eventNames[counter]] == 0 {
		n.rig.t.Fatalf("%v took %d messages; want none, and %s in %v", n.addr, len(n.got), eventNames[counter], counts)
	}
}

func (n *node) count(counter event) uint64 { return n.above.Counters()[eventNames[counter]] }

const secret = "attack at dawn. "

func message(kind wire.Type, value []byte) []byte {
	h := wire.Header{Type: kind, Cluster: 7}
	return h.Build(&packet.Outbox{}, value)
}

// echo returns a message that anyone may send, with a value of the given length.
func echo(length int) []byte {
	return message(wire.Echo, bytes.Repeat([]byte(secret), length/len(secret)+1)[:length])
}

func (r *rig) leaked() bool {
	return slices.ContainsFunc(r.recorded, func(f flight) bool { return bytes.Contains(f.data, []byte(secret)) })
}
