//go:build p4

package p4test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

var (
	clientAddr = addr("198.51.100.77:40000")
	// One has a member's IP and another port; one is just outside the client network.
	strangerAddrs = []packet.Addr{addr("192.0.2.1:7402"), addr("198.51.100.128:40000")}
)

// generator makes packets that fall on both sides of each comparison in the pipeline. It reads the
// registers of a pipeline of its own to know where those are.
type generator struct {
	scenario
	random *rand.Rand
	shadow *twin
	ring   uint32
}

// generate returns the scenario's packets, each with its index as its token.
func generate(t *testing.T, s scenario, seed uint64) []packet.Packet {
	g := generator{scenario: s, random: rand.New(rand.NewPCG(seed, uint64(s.packets))), shadow: newTwin(t, s), ring: 1 << s.ringBits}
	packets := make([]packet.Packet, s.packets)
	for i := range packets {
		packets[i] = g.next(i)
		g.shadow.answer(packets[i])
	}
	return packets
}

func pick[T any](g *generator, choices ...T) T { return choices[g.random.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.random.IntN(n) == 0 }

// ask returns the shadow's answer to a question that changes nothing.
func (g *generator) ask(question wire.Type, log uint16) (state wire.Header) {
	var out packet.Outbox
	h := wire.Header{Type: question, Cluster: clusterID, Log: log}
	for _, answer := range g.shadow.answer(packet.Packet{Addr: memberAddrs[0], Data: h.Build(&out)}) {
		state.Get(answer.Data)
	}
	return state
}

var messageMix = slices.Concat(
	slices.Repeat([]wire.Type{wire.Request, wire.Accept, wire.Accept, wire.PrepareSlot}, 8),
	slices.Repeat([]wire.Type{wire.Prepare, wire.Trim, wire.Arm, wire.ProbeLeader}, 3),
	[]wire.Type{wire.Admit, wire.Route},
)

func (g *generator) next(index int) packet.Packet {
	word := g.random.Uint32
	if index < recordedPackets {
		word = func() uint32 { return 0x01020304 * g.random.Uint32N(4) } // These compress.
	}
	// The fields that a type does not use are noise, which has to come back untouched.
	h := wire.Header{
		Type: pick(g, messageMix...), Flags: wire.Flags(g.random.Uint32()), Sender: uint8(word()), Cluster: clusterID,
		Epoch: word(), Log: uint16(g.random.IntN(g.partitions + 1)), Length: uint16(g.random.IntN(wire.SwitchValueSize + 1)),
		Inst: word(), Round: wire.Round(word()), VRound: wire.Round(word()), Lap: word(), Token: uint32(index),
		Nonce: word(), Promise: wire.Round(word()),
	}
	g.aim(&h)
	in := packet.Packet{Addr: pick(g, memberAddrs...), Data: make([]byte, wire.MinSize)}
	if h.Type == wire.Request && !g.oneIn(4) {
		in.Addr = clientAddr
	}
	h.Put(in.Data)
	first, step := word(), word()|1
	for i := range wire.SwitchValueSize {
		in.Data[wire.HeaderSize+i] = byte(first + uint32(i)*step)
	}
	if g.oneIn(16) {
		g.spoil(&h, &in)
	}
	return in
}

// aim sets the fields that the type uses.
func (g *generator) aim(h *wire.Header) {
	leader, acceptor := g.ask(wire.ProbeLeader, h.Log), g.ask(wire.Prepare, h.Log)
	epoch, round, trim := acceptor.Epoch, acceptor.Promise, acceptor.Inst
	if !g.acceptor || g.leader && (h.Type == wire.Trim || h.Type == wire.Arm) && g.oneIn(2) {
		epoch, round, trim = leader.Epoch, leader.Round, uint32(leader.VRound)
	}
	if h.Type == wire.Request || h.Type == wire.ProbeLeader {
		return
	}
	h.Epoch, h.Round = g.near(epoch, 12), wire.Round(g.near(uint32(round), 3))
	switch h.Type {
	case wire.Accept, wire.PrepareSlot:
		h.Inst = g.instance(trim)
		h.Round += pick[wire.Round](g, 0, 0, 0, 0, 1, 2, 256)
	case wire.Prepare:
		h.Round = pick(g, 0, round, h.Round, h.Round)
	case wire.Trim:
		h.Inst, h.Lap = trim+pick(g, 0, 1, 1, 2, 3, math.MaxUint32, g.ring, 1<<31, 1<<31+1), g.near(acceptor.Lap, 8)
		if g.oneIn(40) {
			h.Inst = trim + 1<<31 - 1
		}
	case wire.Admit:
		g.aimAdmit(h, epoch, trim)
	case wire.Arm:
		h.Nonce, h.Round = g.nonce(), h.Round+pick[wire.Round](g, 0, 0, 1)
		if !g.acceptor && g.oneIn(8) {
			g.aimAdmit(h, epoch, trim)
			trim = h.Inst
		}
		h.Flags |= pick(g, 0, wire.FlagArmed, wire.FlagArmed)
		h.Inst, h.VRound = g.instance(trim), wire.Round(trim)
	case wire.Route:
		h.Inst = pick[uint32](g, 0, 1, 1, 1, 2, 3, 1<<16|1)
	}
}

// aimAdmit starts an epoch anywhere in the spaces of numbers, with a liking for their ends.
func (g *generator) aimAdmit(h *wire.Header, epoch, trim uint32) {
	h.Nonce, h.Epoch = g.nonce(), epoch+pick[uint32](g, 0, 1, 1, 2)
	if epoch < 1<<31 && g.oneIn(100) {
		h.Epoch = 1<<31 + g.random.Uint32N(1<<30)
	} else if epoch > 0 && g.oneIn(8) {
		h.Epoch = epoch - 1
	}
	h.Round = pick(g, 0, 0, 0, 256, wire.MakeRound(wire.MaxLeaderRound, 0))
	h.Inst = pick(g, trim, trim, trim+1, trim+g.ring, -g.random.Uint32N(8), 1<<31-g.random.Uint32N(8), g.random.Uint32())
	h.Lap = pick(g, 0, 1<<31-1, g.random.Uint32())
}

// near returns n, or one time in odds a neighbour. It does not wrap.
func (g *generator) near(n uint32, odds int) uint32 {
	if !g.oneIn(odds) {
		return n
	}
	return pick(g, max(n, 1)-1, max(n, n+1))
}

// instance returns one close to either end of the window, so that slots are met again and reused.
func (g *generator) instance(trim uint32) uint32 {
	if g.oneIn(20) {
		return trim + pick(g, 1<<31-1, 1<<31, 2*g.ring, g.random.Uint32())
	}
	return trim + pick(g, 0, 0, 1, 2, 3, 4, math.MaxUint32, g.ring-3, g.ring-2, g.ring-1, g.ring)
}

func (g *generator) nonce() uint32 {
	if g.oneIn(8) {
		return bootNonce ^ 1<<g.random.IntN(32)
	}
	return bootNonce
}

// spoil gives the packet one fault.
func (g *generator) spoil(h *wire.Header, in *packet.Packet) {
	switch g.random.IntN(9) {
	case 0:
		h.Cluster ^= 1 << g.random.IntN(32)
	case 1:
		h.Type = pick(g, 0, wire.Refusal, wire.Vote, wire.LogState, wire.RouteState, 16, wire.View, 0x80|h.Type)
	case 2:
		h.Log = pick(g, uint16(g.partitions+1), 0x80|h.Log, 0x8000|h.Log)
	case 3:
		h.Length = pick[uint16](g, wire.SwitchValueSize+1, 0x100, math.MaxUint16)
	case 4:
		in.Addr = pick(g, strangerAddrs...)
	case 5:
		in.Addr = clientAddr
	case 6:
		in.Data[0] = pick[byte](g, 0, wire.Version+1)
		return
	case 7:
		in.Data = in.Data[:pick(g, 0, wire.HeaderSize, wire.MinSize-1)]
		return
	case 8:
		in.Data = append(in.Data, 0)
	}
	h.Put(in.Data)
}
