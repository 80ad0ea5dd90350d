// Package echo answers the ECHO message, with which a client or a member learns whether packets of
// some size pass, which address they arrive from, and how a node is configured.
//
// Answering needs no state, so a node does it ahead of its roles, and goes on when its storage fails.
package echo

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Responder answers for one node. It is immutable, so loops may share it.
type Responder struct {
	members *members.Table
	// hosts has the members' IP addresses. `ppaxos doctor` asks from them, at a port of its own.
	hosts    []uint32
	settings wire.EchoBody
}

// NewResponder returns the responder for any node of a checked cluster file.
func NewResponder(config *cluster.Config) *Responder {
	var hosts []uint32
	for _, node := range config.Nodes() {
		hosts = append(hosts, packet.AddrFrom(node.Address).IP())
	}
	return &Responder{
		hosts:    hosts,
		members:  members.New(config),
		settings: wire.EchoBody{Partitions: uint16(config.Partitions), MTU: uint16(config.MTU), MaxValue: uint16(config.MaxValue)},
	}
}

// Answer queues the answer if in is a valid ECHO from a member's host or a client network, and
// reports whether it was. Any other packet is left to the node's roles, which count what they drop.
func (r *Responder) Answer(in packet.Packet, out *packet.Outbox) bool {
	kind, _ := wire.Peek(in.Data)
	return kind == wire.Echo && r.answer(in, out)
}

func (r *Responder) serves(from packet.Addr) bool {
	return r.members.Serves(from) || slices.Contains(r.hosts, from.IP())
}

func (r *Responder) answer(in packet.Packet, out *packet.Outbox) bool {
	var question wire.Header
	if r.members.Limits.Parse(&question, in.Data) != wire.OK || !r.serves(in.Addr) {
		return false
	}
	body := r.settings
	body.Source, body.Asked = in.Addr, uint16(len(in.Data))
	// An answer longer than its question would amplify traffic towards a forged source.
	length := wire.EchoBodySize
	if question.Flags&wire.FlagShort == 0 {
		length = max(length, int(question.Length))
	}
	answer, start := wire.Header{Type: wire.EchoReply, Cluster: question.Cluster, Token: question.Token}, body.Bytes()
	out.Add(in.Addr, answer.BuildPadded(out, start[:], length))
	return true
}
