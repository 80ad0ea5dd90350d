// Package p4test holds the P4 program against swpipeline. The files tagged p4 need p4c and BMv2.
package p4test

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
)

const (
	subject   = "subject"
	clusterID = 0xc1a57e12
	bootNonce = 0xb007b007
)

// scenario is one switch under test and the number of packets that it gets.
type scenario struct {
	name                     string
	leader, acceptor, router bool
	partitions, ringBits     int
	packets                  int
}

// p4.mk compiles the program in each of these shapes.
var scenarios = []scenario{
	{name: "all-roles", leader: true, acceptor: true, router: true, partitions: 4, ringBits: 12, packets: 60_000},
	{name: "acceptor-and-router", acceptor: true, router: true, partitions: 2, ringBits: 3, packets: 40_000},
	{name: "leader", leader: true, partitions: 2, ringBits: 3, packets: 20_000},
}

func addr(text string) packet.Addr { return packet.AddrFrom(netip.MustParseAddrPort(text)) }

var (
	subjectAddr  = addr("192.0.2.2:7400")
	reservedAddr = addr("192.0.2.100:7500")
	memberAddrs  = []packet.Addr{addr("192.0.2.1:7401"), addr("192.0.2.11:7411"), addr("192.0.2.13:7413")}
)

func macText(host byte) string { return fmt.Sprintf("02:00:00:00:00:%02x", host) }

func (s scenario) config(t *testing.T) *cluster.Config {
	node := func(name string, address packet.Addr) cluster.Node {
		return cluster.Node{Name: name, Address: address.AddrPort(), MAC: macText(byte(address.IP()))}
	}
	// The ports are all multiples of 4, which BMv2 serves in order from one thread. From 128 on
	// they are in another pipe.
	p4 := cluster.Switch{
		Node: node(subject, subjectAddr), Target: cluster.BMv2, Leader: s.leader, Router: s.router,
		Links: []cluster.Link{
			{Port: 4, Peers: []string{"backup"}}, {Port: 8, Peers: []string{"far", "r1", "r2"}},
			{Port: 128, Peers: []string{"r3"}}, {Port: 12},
		},
	}
	if s.acceptor {
		p4.Acceptors = 1
	}
	config := &cluster.Config{
		ID: clusterID, Partitions: s.partitions, RingSize: 1 << s.ringBits,
		LeaderAddress:  reservedAddr.AddrPort(),
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/25")},
		Switches: []cluster.Switch{
			{Node: node("backup", memberAddrs[0]), Leader: true, Acceptors: 2, Router: true},
			p4,
			{Node: node("far", addr("192.0.2.3:7403")), Leader: true, Acceptors: 1},
		},
		Replicas: []cluster.Replica{
			{Node: node("r1", memberAddrs[1])}, {Node: node("r2", addr("192.0.2.12:7412"))}, {Node: node("r3", memberAddrs[2])},
		},
	}
	testbed.Must(t, config.Complete())
	return config
}

// exchange is a packet and all that a switch sent because of it.
type exchange struct {
	in      packet.Packet
	answers []packet.Packet
}

// twin is the software pipeline in a scenario's place.
type twin struct {
	t        *testing.T
	pipeline *swpipeline.Switch
	out      packet.Outbox
}

func newTwin(t *testing.T, s scenario) *twin {
	pipeline, err := swpipeline.New(s.config(t), subject, bootNonce, nil)
	testbed.Must(t, err)
	return &twin{t: t, pipeline: pipeline}
}

// answer returns packets that are valid until the next call.
func (w *twin) answer(in packet.Packet) []packet.Packet {
	w.out.Reset()
	w.pipeline.Handle(in, &w.out)
	testbed.Must(w.t, w.pipeline.Commit(&w.out))
	return w.out.Packets
}

// outcomes counts what the packets of a run led to, by the counters and the kinds of answer.
type outcomes map[string]uint64

// compare requires swpipeline to give BMv2's answers, and adds their outcomes.
func (o outcomes) compare(t *testing.T, s scenario, exchanges []exchange) {
	t.Helper()
	w := newTwin(t, s)
	for i, e := range exchanges {
		software, bmv2 := sorted(w.answer(e.in)), sorted(e.answers)
		if !slices.EqualFunc(software, bmv2, func(a, b packet.Packet) bool { return order(a, b) == 0 }) {
			t.Fatalf("%s: packet %d is answered differently\nfrom%s\nswpipeline:%s\nBMv2:%s",
				s.name, i, describe(e.in), describe(software...), describe(bmv2...))
		}
		for _, answer := range bmv2 {
			var h wire.Header
			h.Get(answer.Data)
			o[kind(h.Type, h.Flags)]++
			if h.Type == wire.Vote && !bytes.Equal(answer.Data[wire.HeaderSize:], e.in.Data[wire.HeaderSize:]) {
				o["vote for the value held"]++
			}
			if h.Type == wire.SlotState && h.Flags == wire.FlagVoted && h.VRound == 0 {
				o["vote in round 0 reported"]++
			}
		}
	}
	for name, count := range w.pipeline.Counters() {
		o[name] += count
	}
}

func kind(message wire.Type, flags wire.Flags) string {
	return fmt.Sprintf("%s with flags %d", message, flags)
}

// requireAll fails unless every counter has moved and every kind of answer was seen.
func (o outcomes) requireAll(t *testing.T) {
	t.Helper()
	for _, name := range []string{
		kind(wire.Request, wire.FlagForwarded), kind(wire.Refusal, 0), kind(wire.Refusal, wire.FlagBusy),
		kind(wire.Accept, 0), kind(wire.Vote, 0), kind(wire.LogState, 0), kind(wire.SlotState, 0),
		kind(wire.SlotState, wire.FlagVoted), kind(wire.SlotState, wire.FlagTrimmed), kind(wire.SlotState, wire.FlagAhead),
		kind(wire.LeaderState, 0), kind(wire.LeaderState, wire.FlagArmed), kind(wire.RouteState, 0),
		"vote for the value held", "vote in round 0 reported",
	} {
		o[name] += 0
	}
	// A switch parses no bodies, and these have no vote log.
	unreachable := []string{"drop_other", "drop_bad_body", "drop_unsynced", "drop_suspended"}
	for name, count := range o {
		if count == 0 && !slices.Contains(unreachable, name) {
			t.Errorf("no packet led to: %s", name)
		}
	}
}

func order(a, b packet.Packet) int {
	return cmp.Or(cmp.Compare(a.Addr, b.Addr), bytes.Compare(a.Data, b.Data))
}

func sorted(packets []packet.Packet) []packet.Packet {
	return slices.SortedFunc(slices.Values(packets), order)
}

func describe(packets ...packet.Packet) string {
	var b strings.Builder
	for _, p := range packets {
		var h wire.Header
		if len(p.Data) >= wire.HeaderSize {
			h.Get(p.Data)
		}
		fmt.Fprintf(&b, "\n  %s %+v\n    %x", p.Addr, h, p.Data)
	}
	return b.String()
}
