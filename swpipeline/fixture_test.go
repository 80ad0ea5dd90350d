package swpipeline

import (
	"net/netip"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	testCluster  = 7
	testNonce    = 0xb007
	testRing     = 8
	testMaxValue = 200
)

var (
	otherLeader  = packet.MakeAddr(0xc0000201, 7400)
	leaderAddr   = packet.MakeAddr(0xc0000202, 7400)
	acceptorAddr = packet.MakeAddr(0xc0000203, 7400)
	replicaAddr  = packet.MakeAddr(0xc0000204, 7400)
	clientAddr   = packet.MakeAddr(0xc6336401, 40000)
	strangerAddr = packet.MakeAddr(0xcb007101, 40000)
)

func testConfig() *cluster.Config {
	node := func(name string, addr packet.Addr) cluster.Node {
		return cluster.Node{Name: name, Address: addr.AddrPort()}
	}
	return &cluster.Config{
		ID: testCluster, Partitions: 1, RingSize: testRing, MaxValue: testMaxValue, MTU: 1500,
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")},
		Switches: []cluster.Switch{
			{Node: node("leader", leaderAddr), Leader: true, Router: true},
			{Node: node("acceptor", acceptorAddr), Acceptors: 1},
			{Node: node("all", otherLeader), Leader: true, Acceptors: 2, Router: true},
		},
		Replicas: []cluster.Replica{{Node: node("replica", replicaAddr)}},
	}
}

// fixture drives one switch a packet at a time.
type fixture struct {
	*Switch
	t testing.TB
}

type answer struct {
	wire.Header
	to    packet.Addr
	value string
}

func boot(t testing.TB, name string, journal Journal) fixture {
	t.Helper()
	s, err := New(testConfig(), name, testNonce, journal)
	if err != nil {
		t.Fatal(err)
	}
	return fixture{Switch: s, t: t}
}

// admittedAcceptor votes in epoch 1 from the given instance on.
func admittedAcceptor(t testing.TB, start uint32, journal Journal) fixture {
	f := boot(t, "acceptor", journal)
	f.send(wire.Header{Type: wire.Admit, Epoch: 1, Nonce: testNonce, Inst: start}, "")
	return f
}

func encode(h wire.Header, value string) []byte {
	h.Cluster = testCluster
	return h.Build(&packet.Outbox{}, []byte(value))
}

// deliver handles and commits one packet, and requires what is sent to be well formed.
func (f fixture) deliver(in packet.Packet) (answers []answer) {
	f.t.Helper()
	var out packet.Outbox
	f.Handle(in, &out)
	if err := f.Commit(&out); err != nil {
		f.t.Fatal(err)
	}
	for _, p := range out.Packets {
		a := answer{to: p.Addr}
		if fault := f.members.Limits.Parse(&a.Header, p.Data); fault != wire.OK {
			f.t.Fatalf("sent a packet that counts as %s: %x", wire.FaultNames[fault], p.Data)
		}
		a.value = string(a.Value(p.Data))
		answers = append(answers, a)
	}
	return answers
}

// send returns the first answer to a member's message, or one of type 0.
func (f fixture) send(h wire.Header, value string) answer {
	f.t.Helper()
	return append(f.deliver(packet.Packet{Addr: replicaAddr, Data: encode(h, value)}), answer{})[0]
}

func (f fixture) propose(inst uint32, round wire.Round, value string) answer {
	return f.send(wire.Header{Type: wire.Accept, Epoch: 1, Inst: inst, Round: round}, value)
}

func (f fixture) promiseSlot(inst uint32, round wire.Round) answer {
	return f.send(wire.Header{Type: wire.PrepareSlot, Epoch: 1, Inst: inst, Round: round}, "")
}

func (f fixture) promise(round wire.Round) answer {
	return f.send(wire.Header{Type: wire.Prepare, Epoch: 1, Round: round}, "")
}

func (f fixture) trimTo(lap, inst uint32) {
	f.send(wire.Header{Type: wire.Trim, Epoch: 1, Lap: lap, Inst: inst}, "")
}

func (f fixture) armAt(epoch uint32, round wire.Round, next uint32) {
	f.send(wire.Header{
		Type: wire.Arm, Flags: wire.FlagArmed, Nonce: testNonce, Epoch: epoch, Round: round, Inst: next, VRound: wire.Round(next),
	}, "")
}

func (f fixture) submit(flags wire.Flags) answer {
	return f.send(wire.Header{Type: wire.Request, Flags: flags}, "command")
}

func expect[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}
