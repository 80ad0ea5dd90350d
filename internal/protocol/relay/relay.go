// Package relay serves proposers that cannot reach the leader or the active coordinator. It runs on
// every software leader, beside the pipeline, which stays the twin of the P4 program. It learns who
// leads from the coordinator's heartbeats, repeats that to proposers, and passes their Requests on.
//
// It decides liveness only: a Request that it sends to a deposed leader is merely lost.
package relay

import (
	"cmp"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// memory is the number of failure timeouts for which a View says who leads.
const memory = 2

// Relay is the helper of one software leader. One goroutine at a time uses it, except for Counters.
type Relay struct {
	members *members.Table
	self    packet.Addr
	// router says that the pipeline beside it has a route of its own for routed Requests.
	router bool
	lasts  time.Duration

	// The latest View that named a leader counts until expiry. Its Logs are dropped.
	header wire.Header
	view   wire.ViewBody
	expiry time.Duration

	parsed  wire.ViewBody
	scratch []byte
	events  counters.Set[event]
}

type event uint8

const (
	requestsRelayed event = iota
	viewsRepeated
)

var eventNames = []string{"requests_relayed", "views_repeated"}

// New returns the relay of a switch in a checked cluster file.
func New(config *cluster.Config, node *cluster.Switch) *Relay {
	return &Relay{
		members: members.New(config), self: packet.AddrFrom(node.Address), router: node.Router,
		lasts: memory * config.FailureTimeout, events: counters.New[event](eventNames),
	}
}

// Forward queues a proposer's routed Request for the leader, if that is another node, and reports
// whether it did. Every other packet is left to the pipeline, which counts what it drops.
func (r *Relay) Forward(now time.Duration, in packet.Packet, out *packet.Outbox) bool {
	return wire.IsRouted(in.Data) && r.forward(now, in, out)
}

func (r *Relay) forward(now time.Duration, in packet.Packet, out *packet.Outbox) bool {
	if r.router || now >= r.expiry {
		return false
	}
	var h wire.Header
	leader := r.members.Leaders[r.view.Leader]
	if leader == r.self || r.members.Limits.Parse(&h, in.Data) != wire.OK || !r.members.Serves(in.Addr) {
		return false
	}
	// Without FlagRouted it is not passed on again, so relays that disagree make no loop.
	h.Flags = wire.FlagForwarded
	message := out.Copy(in.Data)
	h.PutOrder(message)
	out.Add(leader, message)
	r.events.Inc(requestsRelayed)
	return true
}

// Overhear looks at a packet that goes to the coordinator beside it. It follows Views, and on a
// standby answers an AskLeader with the latest.
func (r *Relay) Overhear(now time.Duration, in packet.Packet, out *packet.Outbox) {
	switch kind, _ := wire.Peek(in.Data); kind {
	case wire.View:
		r.follow(now, in)
	case wire.AskLeader:
		r.answer(now, in, out)
	}
}

// OverhearOwn looks at what the coordinator beside it is about to send, since that sends itself no View.
func (r *Relay) OverhearOwn(now time.Duration, sent []packet.Packet) {
	for _, p := range sent {
		if kind, _ := wire.Peek(p.Data); kind == wire.View {
			r.follow(now, packet.Packet{Addr: r.self, Data: p.Data})
		}
	}
}

func (r *Relay) follow(now time.Duration, in packet.Packet) {
	var h wire.Header
	if r.members.Limits.Parse(&h, in.Data) != wire.OK || !members.SentBy(r.members.Leaders, h.Sender, in.Addr) ||
		!r.parsed.Get(h.Value(in.Data), r.members.Logs) || int(r.parsed.Leader) >= len(r.members.Leaders) {
		return
	}
	if older := cmp.Or(cmp.Compare(h.Epoch, r.header.Epoch), cmp.Compare(h.Round, r.header.Round)) < 0; older && now < r.expiry {
		return
	}
	r.header, r.view, r.expiry = h, r.parsed, now+r.lasts
	r.view.Logs = nil
}

func (r *Relay) answer(now time.Duration, in packet.Packet, out *packet.Outbox) {
	var question wire.Header
	if now >= r.expiry || r.members.Leaders[r.header.Sender] == r.self ||
		r.members.Limits.Parse(&question, in.Data) != wire.OK || !r.members.Serves(in.Addr) {
		return
	}
	// The Sender stays the active coordinator, so that a proposer can tell a repeat by its bytes.
	h := r.header
	r.scratch = r.view.Append(r.scratch[:0])
	out.Add(in.Addr, h.Build(out, r.scratch))
	r.events.Inc(viewsRepeated)
}

// Counters returns the running totals of events by name. Any goroutine may call it.
func (r *Relay) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	r.events.AddTo(totals)
	return totals
}
