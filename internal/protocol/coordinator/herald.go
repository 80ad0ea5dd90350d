package coordinator

import (
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// herald knows which leader serves, and tells replicas, standbys and routers.
type herald struct {
	env        *env
	replicas   *replicaTable
	controller *controller.Controller
	logs       logDrivers

	// serving is the leader that is known to be armed in every log, or controller.None.
	serving int
	// servingRound is log 0's round when that was last so. Its change tells proposers of a new arming.
	servingRound wire.Round

	view    wire.ViewBody
	scratch []byte
}

// withdraw stops naming a leader.
func (h *herald) withdraw() { h.serving = controller.None }

// noteServing reports whether one leader has just become armed in every log, and then tells the routers.
func (h *herald) noteServing(out *packet.Outbox) bool {
	e, leader, round := h.env, h.logs[0].term.leader, h.logs[0].term.round
	if h.serving != controller.None && !h.controller.Up(h.serving, e.beat) {
		h.withdraw()
	}
	if leader == h.serving && round == h.servingRound || !h.controller.Up(leader, e.beat) {
		return false
	}
	for _, log := range h.logs {
		if !log.leads(leader) {
			return false
		}
	}
	if leader != h.serving {
		e.events.Inc(takeover)
		e.log.Info("leader armed", zap.String("leader", e.members.LeaderNames[leader]),
			zap.Uint32("epoch", e.epoch), zap.Uint32("round", round.Leader()))
	}
	h.serving, h.servingRound = leader, round
	h.pointRouters(out)
	return true
}

// announce tells replicas how far each log reaches and standbys that they are not needed. Without a
// majority of acceptors it says nothing, so that a better placed standby tries.
func (h *herald) announce(withLogs bool, out *packet.Outbox) {
	if !h.logs.hearsAcceptors() {
		return
	}
	table, message := h.env.members, h.buildView(withLogs, out)
	out.AddAll(table.Replicas, message)
	for _, peer := range table.Coordinators {
		if peer != table.Leaders[h.env.id] {
			out.Add(peer, message)
		}
	}
	h.pointRouters(out)
}

func (h *herald) buildView(withLogs bool, out *packet.Outbox) []byte {
	view := &h.view
	view.Leader, view.Preferred = wire.NoLeader, uint8(h.controller.Preferred())
	view.HearsReplicas, view.Logs = h.replicas.majorityHeard(), view.Logs[:0]
	view.Admitted = h.logs.majorityVotes() && !slices.ContainsFunc(h.logs, func(d *logDriver) bool { return d.term.phase == forming })
	if h.serving != controller.None {
		view.Leader = uint8(h.serving)
	}
	for i := 0; withLogs && i < len(h.logs); i++ {
		view.Logs = append(view.Logs, wire.LogView{Round: h.logs[i].term.round, Frontier: h.logs[i].term.frontier})
	}
	h.scratch = view.Append(h.scratch[:0])
	header := h.env.header(wire.View, 0)
	header.Round = h.servingRound
	return header.Build(out, h.scratch)
}

// pointRouters repeats the route at each beat, which also undoes a router's reboot or a rival's
// change. Their answers show whether the reserved address still mapped to the leader.
func (h *herald) pointRouters(out *packet.Outbox) {
	if routers := h.env.members.Routers; h.serving != controller.None && len(routers) > 0 {
		header := h.env.header(wire.Route, 0)
		header.SetLeaderIndex(uint32(h.serving))
		out.AddAll(routers, header.Build(out))
	}
}

func (h *herald) onRouteState(answer *wire.Header) {
	if h.serving != controller.None && answer.LeaderIndex() != uint32(h.serving) {
		h.env.events.Inc(routeRepointed)
	}
}
