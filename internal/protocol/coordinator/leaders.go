package coordinator

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// leaderState is a leader's latest answer for one log.
type leaderState struct {
	token, freshUntil uint64
	epoch, nonce      uint32
	round             wire.Round
	armed             bool
	trim              uint32
	// overtaken says that replicas had applied instances which its counter has yet to hand out.
	overtaken bool
}

// onLeaderState takes a leader's answer, and reports whether that leader leads this log.
func (d *logDriver) onLeaderState(h *wire.Header, token uint64, out *packet.Outbox) bool {
	state, t := &d.leaders[h.Sender], &d.term
	if token < state.token {
		return false
	}
	*state = leaderState{
		token: token, freshUntil: d.env.after(1), epoch: h.Epoch, nonce: h.Nonce, round: h.Round,
		armed: h.Flags&wire.FlagArmed != 0, trim: h.LeaderWindow().Trim,
	}
	if state.armed && state.epoch == d.env.epoch {
		d.controller.FoundArmed(int(h.Sender), d.env.beat)
	}
	d.controller.Heard(int(h.Sender), h.Nonce, d.env.beat)
	if t.phase == owned {
		d.bind(out)
	}
	if !d.leads(int(h.Sender)) {
		return false
	}
	next := d.trim + uint64(int32(h.LeaderWindow().Next-uint32(d.trim)))
	t.frontier = max(t.frontier, next)
	state.overtaken = token == d.probeToken && next < d.probeProgress
	return true
}

// noteOrdered takes a position that acceptors or replicas have reached. Repairs stay below what the
// leader is known to have handed out, so a position beyond that shows it at work, though it may be too
// busy to answer a probe.
func (d *logDriver) noteOrdered(position uint64) {
	if t := &d.term; position > max(t.frontier, t.ordered) && d.leads(t.leader) {
		t.ordered = position
		d.controller.Working(t.leader, d.env.beat)
	}
}

// noteVotes takes the top of an acceptor.
func (d *logDriver) noteVotes(top uint64) {
	d.noteOrdered(top)
	t, acceptors := &d.term, &d.acceptors
	ahead := func(id int) bool {
		return acceptors.votes(id) && acceptors.states[id].top > max(t.probeFrontier, t.top)
	}
	if t.bound && acceptors.majority(ahead) {
		t.reachedAt = d.env.beat
	}
}

// leads reports whether a leader has shown that it is armed with the owned round.
func (d *logDriver) leads(leader int) bool {
	t, state := &d.term, &d.leaders[leader]
	return t.phase == owned && t.bound && t.leader == leader && state.armed &&
		state.epoch == d.env.epoch && state.round == t.round && state.nonce == t.leaderNonce
}

// bind gives the owned round to the chosen leader, unless it has been given.
func (d *logDriver) bind(out *packet.Outbox) {
	if d.term.bound {
		return
	}
	chosen := d.controller.Choose(d.env.beat)
	if chosen == controller.None || d.env.beat >= d.leaders[chosen].freshUntil {
		return
	}
	d.term.bind(chosen, d.leaders[chosen].nonce)
	d.armLeaders(out)
	h := d.env.header(wire.ProbeLeader, d.index)
	h.Token = uint32(d.env.newToken())
	out.Add(d.env.members.Leaders[chosen], h.Build(out))
}

// armLeaders arms the bound leader and disarms the others, so that they send proposers away.
// It reports whether the bound leader's window lags.
func (d *logDriver) armLeaders(out *packet.Outbox) (lagging bool) {
	t := &d.term
	if !t.bound {
		return false
	}
	for id := range d.leaders {
		state := &d.leaders[id]
		behind := state.epoch < d.env.epoch || state.epoch == d.env.epoch && state.round < t.round
		if d.env.beat >= state.freshUntil || !behind || id != t.leader && !state.armed {
			continue
		}
		h := d.env.header(wire.Arm, d.index)
		h.Round, h.Nonce = t.round, state.nonce
		h.SetLeaderWindow(wire.LeaderWindow{Next: uint32(t.top), Trim: uint32(d.trim)})
		if id == t.leader {
			h.Flags, h.Nonce = wire.FlagArmed, t.leaderNonce
		}
		out.Add(d.env.members.Leaders[id], h.Build(out))
	}
	return d.leads(t.leader) && d.leaders[t.leader].trim != uint32(d.trim)
}
