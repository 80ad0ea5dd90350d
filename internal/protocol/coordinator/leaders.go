package coordinator

import (
	"fmt"
	"slices"

	"go.uber.org/zap"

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

// Waits before a complaint replaces the leader, in failure timeouts.
const (
	// withoutProgress applies when the log stands still.
	withoutProgress = 2
	// despiteProgress applies when it moves, as it does when repairs fill a cut-off leader's instances.
	despiteProgress = 25
)

func (c *Coordinator) onLeaderState(h *wire.Header, out *packet.Outbox) {
	log := &c.logs[h.Log]
	state, t := &log.leaders[h.Sender], &log.term
	token, ok := c.asked(h.Token)
	if !ok || token < state.token {
		return
	}
	*state = leaderState{
		token: token, freshUntil: c.beat + c.patience, epoch: h.Epoch, nonce: h.Nonce, round: h.Round,
		armed: h.Flags&wire.FlagArmed != 0, trim: h.LeaderWindow().Trim,
	}
	c.controller.Heard(int(h.Sender), h.Nonce, c.beat)
	if t.phase == owned && !t.bound {
		c.bind(log, out)
	}
	if c.leads(log, int(h.Sender)) {
		next := log.trim + uint64(int32(h.LeaderWindow().Next-uint32(log.trim)))
		t.frontier = max(t.frontier, next)
		state.overtaken = token == log.probeToken && next < log.probeProgress
		c.noteServing(out)
	}
}

// leads reports whether a leader has shown that it is armed with the owned round.
func (c *Coordinator) leads(log *logDriver, leader int) bool {
	t, state := &log.term, &log.leaders[leader]
	return t.phase == owned && t.bound && t.leader == leader && state.armed &&
		state.epoch == c.epoch && state.round == t.round && state.nonce == t.leaderNonce
}

// bind gives the owned round to the chosen leader, unless it has been given.
func (c *Coordinator) bind(log *logDriver, out *packet.Outbox) {
	t := &log.term
	if t.bound {
		return
	}
	chosen := c.controller.Choose(c.beat)
	if chosen == controller.None || c.beat >= log.leaders[chosen].freshUntil {
		return
	}
	t.bound, t.leader, t.leaderNonce = true, chosen, log.leaders[chosen].nonce
	c.armLeaders(log, out)
	h := c.header(wire.ProbeLeader, log.index)
	h.Token = uint32(c.newToken())
	out.Add(c.members.Leaders[chosen], h.Build(out))
}

// armLeaders arms the bound leader and disarms the others, so that they send proposers away.
// It reports whether the bound leader's window lags.
func (c *Coordinator) armLeaders(log *logDriver, out *packet.Outbox) (lagging bool) {
	t := &log.term
	if !t.bound {
		return false
	}
	for id := range log.leaders {
		state := &log.leaders[id]
		behind := state.epoch < c.epoch || state.epoch == c.epoch && state.round < t.round
		if c.beat >= state.freshUntil || !behind || id != t.leader && !state.armed {
			continue
		}
		h := c.header(wire.Arm, log.index)
		h.Round, h.Nonce = t.round, state.nonce
		h.SetLeaderWindow(wire.LeaderWindow{Next: uint32(t.top), Trim: uint32(log.trim)})
		if id == t.leader {
			h.Flags, h.Nonce = wire.FlagArmed, t.leaderNonce
		}
		out.Add(c.members.Leaders[id], h.Build(out))
	}
	return c.leads(log, t.leader) && log.leaders[t.leader].trim != uint32(log.trim)
}

// noteServing tells routers and waiting proposers as soon as one leader is armed in every log.
func (c *Coordinator) noteServing(out *packet.Outbox) {
	leader, round := c.logs[0].term.leader, c.logs[0].term.round
	if c.serving != controller.None && !c.controller.Up(c.serving, c.beat) {
		c.serving = controller.None
	}
	if leader == c.serving && round == c.servingRound || !c.controller.Up(leader, c.beat) {
		return
	}
	for i := range c.logs {
		if !c.leads(&c.logs[i], leader) {
			return
		}
	}
	if leader != c.serving {
		c.events.Inc(takeover)
		c.log.Info("leader armed", zap.String("leader", c.members.LeaderNames[leader]),
			zap.Uint32("epoch", c.epoch), zap.Uint32("round", round.Leader()))
	}
	c.serving, c.servingRound = leader, round
	c.pointRouters(out)
	message := c.buildView(false, out)
	for _, asker := range c.askers.recent {
		if c.beat < asker.until {
			out.Add(asker.addr, message)
		}
	}
}

// pointRouters repeats the route at each beat, which also undoes a router's reboot or a rival's
// change. Their answers show whether the reserved address still mapped to the leader.
func (c *Coordinator) pointRouters(out *packet.Outbox) {
	if c.serving != controller.None && len(c.members.Routers) > 0 {
		h := c.header(wire.Route, 0)
		h.SetLeaderIndex(uint32(c.serving))
		out.AddAll(c.members.Routers, h.Build(out))
	}
}

// askers remembers who lately asked for the leader. A proposer that falls out asks again.
type askers struct {
	recent [64]asker
	oldest int
}

type asker struct {
	addr  packet.Addr
	until uint64
}

func (a *askers) add(addr packet.Addr, until uint64) {
	index := slices.IndexFunc(a.recent[:], func(known asker) bool { return known.addr == addr })
	if index < 0 {
		index, a.oldest = a.oldest, (a.oldest+1)%len(a.recent)
	}
	a.recent[index] = asker{addr, until}
}

func (c *Coordinator) onAskLeader(h *wire.Header, from packet.Addr, out *packet.Outbox) {
	c.askers.add(from, c.beat+wire.ComplaintLasts*c.patience)
	// Cut off from the acceptors, it would not have heard of a successor.
	if c.serving == controller.None || !c.hearsAcceptors() {
		return
	}
	out.Add(from, c.buildView(false, out))
	if h.Flags&wire.FlagSuspect != 0 && h.LeaderIndex() == uint32(c.serving) {
		c.onComplaint(&c.logs[h.Log])
	}
}

func (c *Coordinator) onComplaint(log *logDriver) {
	if c.beat >= log.complaintsUntil {
		log.complaintsSince = c.beat
	}
	log.complaintsUntil = c.beat + wire.ComplaintLasts*c.patience
	since := max(log.complaintsSince, log.term.since)
	// With instances outstanding, requests do reach the leader, and the wait is for the replicas.
	stalled := log.term.frontier <= log.progress && c.beat >= max(since, log.progressAt)+withoutProgress*c.patience
	if c.leads(log, c.serving) && c.hearsReplicas() && (stalled || c.beat >= since+despiteProgress*c.patience) {
		c.controller.Shun(c.serving, c.beat)
		log.complaintsSince = c.beat
		c.events.Inc(leaderShunned)
	}
}

// Prefer makes the named leader lead whenever it is up. It lasts while any coordinator does.
func (c *Coordinator) Prefer(leader string) error {
	id := slices.Index(c.members.LeaderNames, leader)
	switch {
	case id < 0:
		return fmt.Errorf("the cluster has no leader named %q", leader)
	case !c.active:
		return ErrStandby
	case !c.controller.Up(id, c.beat):
		return fmt.Errorf("leader %s does not answer", leader)
	}
	c.controller.Prefer(id)
	return nil
}
