package swpipeline

import (
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Switch holds the roles of one switch of a cluster. One goroutine at a time uses it, except for Counters.
type Switch struct {
	members   *members.Table
	self      packet.Addr
	nonce     uint32
	leader    *leader
	acceptors []acceptor
	router    bool
	route     uint32
	votes     voteLog
	faults    counters.Set[wire.Fault]
	events    counters.Set[event]
	// tally counts the events of every packet until Commit. An atomic add for each would wait for
	// the stores before it, which miss the cache.
	tally [eventCount]int
}

// New boots the named switch, disarmed. The nonce must be random for each boot. With a journal its
// acceptors resume from it; with a nil or empty one they do not vote until they are admitted.
func New(config *cluster.Config, name string, nonce uint32, journal Journal) (*Switch, error) {
	index := slices.IndexFunc(config.Switches, func(s cluster.Switch) bool { return s.Name == name })
	if index < 0 {
		return nil, fmt.Errorf("the cluster has no switch named %q", name)
	}
	node := &config.Switches[index]
	s := &Switch{
		members: members.New(config),
		self:    packet.AddrFrom(node.Address),
		nonce:   nonce,
		router:  node.Router,
		faults:  counters.New[wire.Fault](wire.FaultNames),
		events:  counters.New[event](eventNames),
	}
	if id := slices.Index(s.members.Leaders, s.self); id >= 0 {
		s.leader = &leader{id: uint8(id), ringSize: uint32(config.RingSize), logs: make([]leaderLog, s.members.Logs)}
	}
	first := slices.Index(s.members.Acceptors, s.self)
	for i := range node.Acceptors {
		s.acceptors = append(s.acceptors, newAcceptor(uint8(first+i), config, &s.votes))
	}
	if journal != nil && len(s.acceptors) > 0 {
		if err := s.votes.open(journal, s.acceptors); err != nil {
			return nil, fmt.Errorf("vote log of %s: %w", name, err)
		}
	}
	return s, nil
}

// Handle runs one packet through the pipeline and queues what it causes. Nothing queued may be sent
// before Commit has returned.
func (s *Switch) Handle(in packet.Packet, out *packet.Outbox) {
	s.HandleInPlace(packet.Packet{Addr: in.Addr, Data: out.Copy(in.Data)}, out)
}

// HandleInPlace is Handle without the copy: like a switch, it may rewrite the packet and queue that.
// The caller keeps the packet's bytes untouched until out has been sent.
func (s *Switch) HandleInPlace(in packet.Packet, out *packet.Outbox) {
	var h wire.Header
	fault := s.members.Limits.Parse(&h, in.Data)
	switch {
	case fault != wire.OK:
	case h.Type == wire.Request:
		fault = s.request(&h, in, out)
	case !s.members.IsMember(in.Addr):
		fault = wire.Stranger
	case h.Type == wire.Accept && len(s.acceptors) > 0:
		s.accept(&h, in.Data, out)
	default:
		fault = s.control(&h, in, out)
	}
	if fault != wire.OK {
		s.faults.Inc(fault)
	}
}

// control takes a member's packet that is not on the path of commands.
func (s *Switch) control(h *wire.Header, in packet.Packet, out *packet.Outbox) wire.Fault {
	area := in.Data[wire.HeaderSize:]
	hasAcceptors := len(s.acceptors) > 0
	switch {
	case h.Type == wire.Prepare && hasAcceptors:
		for i := range s.acceptors {
			answer := s.acceptors[i].prepare(h, s.nonce)
			out.Add(in.Addr, build(out, &answer, area))
		}
	case h.Type == wire.PrepareSlot && hasAcceptors:
		s.prepareSlot(h, in.Addr, area, out)
	case h.Type == wire.Admit && hasAcceptors:
		for i := range s.acceptors {
			s.events.Inc(s.acceptors[i].admit(h, s.nonce))
		}
	case h.Type == wire.Trim && (hasAcceptors || s.leader != nil):
		s.trim(h)
	case h.Type == wire.Arm && s.leader != nil:
		s.events.Inc(s.leader.arm(h, s.nonce))
	case h.Type == wire.ProbeLeader && s.leader != nil:
		s.leader.describe(h, s.nonce)
		out.Add(in.Addr, build(out, h, area))
	case h.Type == wire.Route && s.router:
		h.Type, h.Flags = wire.RouteState, 0
		previous := s.route
		s.route = h.LeaderIndex()
		h.SetLeaderIndex(previous)
		out.Add(in.Addr, build(out, h, area))
	default:
		return wire.Misdirected
	}
	return wire.OK
}

func (s *Switch) request(h *wire.Header, in packet.Packet, out *packet.Outbox) wire.Fault {
	if !s.members.Serves(in.Addr) {
		return wire.Stranger
	}
	if s.router && h.Flags&wire.FlagRouted != 0 && (s.leader == nil || s.route != uint32(s.leader.id)) {
		if s.route >= uint32(len(s.members.Leaders)) {
			s.events.Inc(dropNoRoute)
			return wire.OK
		}
		h.Flags = wire.FlagForwarded
		h.PutOrder(in.Data)
		out.Add(s.members.Leaders[s.route], in.Data)
		return wire.OK
	}
	if s.leader == nil {
		return wire.Misdirected
	}
	forwarded := h.Flags&wire.FlagForwarded != 0
	outcome := s.leader.order(h)
	h.PutOrder(in.Data)
	s.tally[outcome]++
	if outcome != ordered {
		if !forwarded {
			out.Add(in.Addr, in.Data)
		}
		return wire.OK
	}
	for _, node := range s.members.AcceptorNodes {
		switch {
		case node != s.self:
			out.Add(node, in.Data)
		case len(s.members.AcceptorNodes) == 1:
			s.accept(h, in.Data, out)
		default:
			s.accept(h, out.Copy(in.Data), out)
		}
	}
	return wire.OK
}

// accept has each acceptor vote for an Accept, which may become the first Vote. Equal votes of one
// switch take the same path, so they share a packet.
func (s *Switch) accept(h *wire.Header, message []byte, out *packet.Outbox) {
	var vote []byte
	area := message[wire.HeaderSize:]
	for i := range s.acceptors {
		a := &s.acceptors[i]
		held, length, outcome := a.accept(h, area)
		s.tally[outcome]++
		lap := a.logs[h.Log].lap
		if outcome != voted || vote != nil && wire.JoinVote(vote, a.id, lap, length, held) {
			continue
		}
		if vote == nil && &held[0] == &area[0] {
			vote = message
		} else {
			vote = build(out, h, held)
		}
		wire.MakeVote(vote, a.id, lap, length)
		out.AddAll(s.members.Replicas, vote)
	}
}

func (s *Switch) prepareSlot(h *wire.Header, from packet.Addr, area []byte, out *packet.Outbox) {
	for i := range s.acceptors {
		answer := *h
		if held := s.acceptors[i].prepareSlot(&answer, area); held != nil {
			out.Add(from, build(out, &answer, held))
		} else {
			s.events.Inc(dropOtherEpoch)
		}
	}
}

func (s *Switch) trim(h *wire.Header) {
	if s.leader != nil {
		s.leader.trim(h)
	}
	for i := range s.acceptors {
		s.acceptors[i].trim(h)
	}
}

// Commit makes the promises and votes since the last call durable, in one group. When it fails it
// empties out, so that nothing is said which a crash could take back; a later call tries again.
func (s *Switch) Commit(out *packet.Outbox) error {
	for kind, count := range s.tally {
		if count > 0 {
			s.events.Add(event(kind), count)
			s.tally[kind] = 0
		}
	}
	err := s.votes.commit()
	if err != nil {
		s.events.Add(dropUnsynced, len(out.Packets))
		out.Reset()
	}
	return err
}

// Counters returns the totals of events and drops by name, as of the last Commit. Any goroutine may call it.
func (s *Switch) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	s.faults.AddTo(totals)
	s.events.AddTo(totals)
	return totals
}

// build joins a header and a value area. Like a switch, it carries the area's padding along.
func build(out *packet.Outbox, h *wire.Header, area []byte) []byte {
	message := out.Reserve(wire.HeaderSize + len(area))
	h.Put(message)
	copy(message[wire.HeaderSize:], area)
	return message
}
