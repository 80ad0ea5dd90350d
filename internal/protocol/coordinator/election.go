package coordinator

import (
	"cmp"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// turnGap is the number of beats between one standby's turn and the next one's.
const turnGap = 2

func (c *Coordinator) activate() {
	c.active, c.staleToken = true, c.token
	c.events.Inc(activated)
	c.log.Info("coordinating")
}

// standDown leaves the field to a rival. Two active coordinators are safe, only slow.
func (c *Coordinator) standDown(why string) {
	c.active, c.serving, c.reform = false, controller.None, reforming{}
	c.activateAt = c.beat + c.patience + c.random.Uint64N(2*c.patience)
	c.controller.Forget()
	for i := range c.logs {
		c.logs[i].term = term{}
		clear(c.logs[i].acceptors)
		clear(c.logs[i].leaders)
	}
	c.events.Inc(stoodDown)
	c.log.Info("standing by", zap.String("reason", why))
}

func (c *Coordinator) onView(h *wire.Header, body []byte) wire.Fault {
	view := &c.view
	if !view.Get(body, len(c.logs)) || int(view.Preferred) >= len(c.members.Leaders) {
		return wire.BadBody
	}
	// A coordinator that the replicas do not reach cannot trim, so it holds nobody back.
	if h.Sender == c.id || !view.HearsReplicas && c.hearsReplicas() {
		return wire.OK
	}
	if c.active {
		if c.outranks(h, view) {
			return wire.OK
		}
		if c.followed {
			c.rivalSilence.Mistaken(c.beat)
		}
		c.standDown("another coordinator is active")
	}
	c.followed = true
	leaders := len(c.members.Leaders)
	turn := (int(c.id) - int(h.Sender) - 1 + leaders) % leaders
	c.activateAt = c.beat + c.rivalSilence.At(c.beat) + turnGap*uint64(turn)
	c.controller.Prefer(int(view.Preferred))
	return wire.OK
}

func (c *Coordinator) outranks(h *wire.Header, rival *wire.ViewBody) bool {
	if !c.hearsAcceptors() || rival.HearsReplicas && !c.hearsReplicas() {
		return false
	}
	var ours, theirs wire.Round
	for i, log := range rival.Logs {
		ours, theirs = max(ours, c.logs[i].term.round), max(theirs, log.Round)
	}
	return cmp.Or(cmp.Compare(c.epoch, h.Epoch), cmp.Compare(ours, theirs), cmp.Compare(h.Sender, c.id)) > 0
}

func (c *Coordinator) hearsAcceptors() bool {
	heard := 0
	for i := range c.logs[0].acceptors {
		if c.beat < c.logs[0].acceptors[i].freshUntil {
			heard++
		}
	}
	return heard >= c.members.AcceptorQuorum()
}

func (c *Coordinator) majorityVotes() bool {
	voting := 0
	for id := range c.members.Acceptors {
		if c.votesEverywhere(id) {
			voting++
		}
	}
	return voting >= c.members.AcceptorQuorum()
}

// announce tells replicas how far each log reaches and standbys that they are not needed. Without a
// majority of acceptors it says nothing, so that a better placed standby tries.
func (c *Coordinator) announce(out *packet.Outbox) {
	if !c.hearsAcceptors() {
		return
	}
	message := c.buildView(!c.reform.needed, out)
	out.AddAll(c.members.Replicas, message)
	for _, peer := range c.members.Coordinators {
		if peer != c.members.Leaders[c.id] {
			out.Add(peer, message)
		}
	}
	c.pointRouters(out)
}

func (c *Coordinator) buildView(withLogs bool, out *packet.Outbox) []byte {
	view := &c.view
	view.Leader, view.Preferred = wire.NoLeader, uint8(c.controller.Preferred())
	view.HearsReplicas, view.Logs = c.hearsReplicas(), view.Logs[:0]
	view.Admitted = c.majorityVotes()
	if c.serving != controller.None {
		view.Leader = uint8(c.serving)
	}
	for i := 0; withLogs && i < len(c.logs); i++ {
		view.Logs = append(view.Logs, wire.LogView{Round: c.logs[i].term.round, Frontier: c.logs[i].term.frontier})
	}
	c.scratch = view.Append(c.scratch[:0])
	h := c.header(wire.View, 0)
	h.Round = c.servingRound
	return h.Build(out, c.scratch)
}
