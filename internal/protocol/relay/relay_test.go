package relay

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const failureTimeout = 40 * time.Millisecond

func address(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("10.0.0.1"), port)
}

var (
	client   = packet.AddrFrom(address(99))
	stranger = packet.AddrFrom(netip.MustParseAddrPort("192.0.2.1:99"))
)

func leader(index int) packet.Addr { return packet.AddrFrom(address(uint16(1 + index))) }

// newRelay returns that of the last of three software leaders.
func newRelay(router bool) *Relay {
	config := &cluster.Config{
		ID: 9, Partitions: 1, MTU: 1500, MaxValue: wire.SwitchValueSize, FailureTimeout: failureTimeout,
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")},
	}
	for i := range 3 {
		node := cluster.Node{Address: leader(i).AddrPort()}
		config.Switches = append(config.Switches, cluster.Switch{Node: node, Target: cluster.Software, Leader: true, Router: router})
	}
	return New(config, &config.Switches[2])
}

func message(from packet.Addr, h wire.Header, value []byte) packet.Packet {
	h.Cluster = 9
	return packet.Packet{Addr: from, Data: h.Build(new(packet.Outbox), value)}
}

func view(sender, leads uint8, round wire.Round) packet.Packet {
	body := wire.ViewBody{Leader: leads, Logs: make([]wire.LogView, 2)}
	return message(leader(int(sender)), wire.Header{Type: wire.View, Sender: sender, Round: round}, body.Append(nil))
}

func request(from packet.Addr, flags wire.Flags) packet.Packet {
	return message(from, wire.Header{Type: wire.Request, Flags: flags}, []byte("value"))
}

// destination returns where a packet is forwarded, or 0.
func destination(t *testing.T, r *Relay, now time.Duration, in packet.Packet) packet.Addr {
	t.Helper()
	var out packet.Outbox
	if !r.Forward(now, in, &out) {
		return 0
	}
	if !bytes.Equal(out.Packets[0].Data, request(client, wire.FlagForwarded).Data) {
		t.Fatalf("forwarded %x", out.Packets[0].Data)
	}
	return out.Packets[0].Addr
}

func TestOnlyAClientsRoutedRequestGoesToTheLatestLeader(t *testing.T) {
	forged := view(0, 1, 9)
	forged.Addr = client
	routed := request(client, wire.FlagRouted)
	for name, c := range map[string]struct {
		views  []packet.Packet
		router bool
		wait   time.Duration
		in     packet.Packet
		want   packet.Addr
	}{
		"routed":               {views: []packet.Packet{view(0, 0, 1)}, in: routed, want: leader(0)},
		"after a takeover":     {views: []packet.Packet{view(0, 0, 1), view(1, 1, 2), view(0, 0, 1)}, in: routed, want: leader(1)},
		"after a forged View":  {views: []packet.Packet{view(0, 0, 1), forged}, in: routed, want: leader(0)},
		"before any View":      {in: routed},
		"with no leader armed": {views: []packet.Packet{view(0, wire.NoLeader, 1)}, in: routed},
		"after a long silence": {views: []packet.Packet{view(0, 0, 1)}, wait: memory * failureTimeout, in: routed},
		"at the leader":        {views: []packet.Packet{view(0, 2, 1)}, in: routed},
		"at a router":          {views: []packet.Packet{view(0, 0, 1)}, router: true, in: routed},
		"from a stranger":      {views: []packet.Packet{view(0, 0, 1)}, in: request(stranger, wire.FlagRouted)},
		"already forwarded":    {views: []packet.Packet{view(0, 0, 1)}, in: request(leader(1), wire.FlagForwarded)},
	} {
		r := newRelay(c.router)
		for _, heard := range c.views {
			r.Overhear(0, heard, nil)
		}
		if got := destination(t, r, c.wait, c.in); got != c.want {
			t.Errorf("%s: it went to %v, want %v", name, got, c.want)
		}
	}
}

func TestOnlyAStandbyWithFreshNewsSaysWhoLeads(t *testing.T) {
	r := newRelay(false)
	answers := func(now time.Duration, from packet.Addr) []packet.Packet {
		var out packet.Outbox
		r.Overhear(now, message(from, wire.Header{Type: wire.AskLeader}, nil), &out)
		return out.Packets
	}
	r.Overhear(0, view(0, 1, 5), nil)
	body := wire.ViewBody{Leader: 1}
	want := message(client, wire.Header{Type: wire.View, Round: 5}, body.Append(nil))
	if got := answers(0, client); len(got) != 1 || got[0].Addr != client || !bytes.Equal(got[0].Data, want.Data) {
		t.Errorf("it answered %v, want %v", got, want)
	}
	if len(answers(0, stranger))+len(answers(memory*failureTimeout, client)) > 0 {
		t.Error("it answered a stranger, or with stale news")
	}
	r.OverhearOwn(0, []packet.Packet{view(2, 0, 6)})
	if len(answers(0, client)) > 0 {
		t.Error("it answered beside its own active coordinator")
	}
	if got := destination(t, r, 0, request(client, wire.FlagRouted)); got != leader(0) {
		t.Errorf("after its own coordinator's View a Request went to %v", got)
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	r, heartbeat, routed := newRelay(false), view(0, 0, 1), request(client, wire.FlagRouted)
	var out packet.Outbox
	if allocations := testing.AllocsPerRun(100, func() {
		r.Overhear(0, heartbeat, &out)
		r.Forward(0, routed, &out)
		out.Reset()
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
