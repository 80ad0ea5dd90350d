package echo

import (
	"net/netip"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

var (
	config = &cluster.Config{
		ID: 7, Partitions: 3, MTU: 1500, MaxValue: 200,
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")},
		Replicas:       []cluster.Replica{{Node: cluster.Node{Address: netip.MustParseAddrPort("10.2.0.1:9000")}}},
	}
	limits = wire.Limits{Cluster: 7, Logs: 4, MaxValue: 200, MaxBody: wire.MaxBody(1500)}
	client = packet.AddrFrom(netip.MustParseAddrPort("10.1.2.3:456"))
	member = packet.AddrFrom(config.Replicas[0].Address)
)

func question(flags wire.Flags, length int) []byte {
	h := wire.Header{Type: wire.Echo, Flags: flags, Cluster: config.ID, Token: 99}
	return h.BuildPadded(&packet.Outbox{}, nil, length)
}

func TestTheAnswerNamesTheSourceAndTheSettings(t *testing.T) {
	for name, c := range map[string]struct {
		from     packet.Addr
		question []byte
		size     int
	}{
		"empty":         {client, question(0, 0), wire.MinSize},
		"full size":     {client, question(0, limits.MaxBody), 1472},
		"short answer":  {client, question(wire.FlagShort, limits.MaxBody), wire.MinSize},
		"from its host": {member + 1, question(0, 0), wire.MinSize},
		"from a member": {member, question(0, 300), wire.HeaderSize + 300},
	} {
		var out packet.Outbox
		if !NewResponder(config).Answer(packet.Packet{Addr: c.from, Data: c.question}, &out) || len(out.Packets) != 1 {
			t.Fatalf("%s: %d answers", name, len(out.Packets))
		}
		var h wire.Header
		var body wire.EchoBody
		answer := out.Packets[0]
		if limits.Parse(&h, answer.Data) != wire.OK || !body.Get(h.Value(answer.Data)) {
			t.Fatalf("%s: the answer does not parse: %x", name, answer.Data)
		}
		want := wire.EchoBody{Source: c.from, Partitions: 3, MTU: 1500, MaxValue: 200, Asked: uint16(len(c.question))}
		if answer.Addr != c.from || len(answer.Data) != c.size || h.Type != wire.EchoReply || h.Token != 99 || body != want {
			t.Errorf("%s: %d bytes to %v: %+v, %+v", name, len(answer.Data), answer.Addr, h, body)
		}
	}
}

func TestOnlyAValidEchoFromAServedAddressIsAnswered(t *testing.T) {
	foreign := wire.Header{Type: wire.Echo, Cluster: config.ID + 1}
	reply := wire.Header{Type: wire.EchoReply, Cluster: config.ID}
	for name, in := range map[string]packet.Packet{
		"a stranger":        {Addr: packet.MakeAddr(0x0a030001, 1), Data: question(0, 0)},
		"another cluster":   {Addr: client, Data: foreign.Build(&packet.Outbox{})},
		"an answer":         {Addr: client, Data: reply.Build(&packet.Outbox{})},
		"a cut question":    {Addr: client, Data: question(0, 500)[:wire.MinSize]},
		"a bare header":     {Addr: client, Data: question(0, 0)[:wire.HeaderSize]},
		"more than the mtu": {Addr: client, Data: question(0, limits.MaxBody+1)},
		"no content at all": {Addr: client},
	} {
		var out packet.Outbox
		if NewResponder(config).Answer(in, &out) || len(out.Packets) > 0 {
			t.Errorf("%s was answered", name)
		}
	}
}

func TestAnsweringAllocatesNothing(t *testing.T) {
	var out packet.Outbox
	responder, in := NewResponder(config), packet.Packet{Addr: client, Data: question(0, 1000)}
	if allocations := testing.AllocsPerRun(100, func() { out.Reset(); responder.Answer(in, &out) }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzEcho(f *testing.F) {
	f.Add(question(0, 0))
	f.Add(question(wire.FlagShort, 300))
	responder := NewResponder(config)
	f.Fuzz(func(t *testing.T, data []byte) {
		var out packet.Outbox
		if responder.Answer(packet.Packet{Addr: client, Data: data}, &out) && len(out.Packets[0].Data) > len(data) {
			t.Errorf("%d bytes answer %d", len(out.Packets[0].Data), len(data))
		}
		var body, again wire.EchoBody
		if body.Get(data) {
			if encoded := body.Bytes(); !again.Get(encoded[:]) || again != body {
				t.Errorf("%+v came back as %+v", body, again)
			}
		}
	})
}
