package coordinator

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const maxRoundSpan = 1 << (wire.LapBits - 1)

// logDriver keeps one log supplied with a round (rounds.go), an armed leader (leaders.go), admitted
// acceptors and room in its window.
type logDriver struct {
	env        *env
	replicas   *replicaTable
	controller *controller.Controller
	index      uint16
	// span is how far the trim point may move in one leader round.
	span uint64

	acceptors acceptorTable
	leaders   []leaderState
	term      term
	// unanswered counts the Prepares in a row that timed out.
	unanswered int
	// trim is a position that a majority of the replicas have fsynced.
	trim uint64
	// progress is the most that any replica has applied, first seen at progressAt.
	progress, progressAt uint64
	// probeToken is the latest probe's, and probeProgress the progress when it left.
	probeToken, probeProgress uint64
}

func newLogDriver(e *env, index int, span uint64, replicas *replicaTable, choice *controller.Controller) *logDriver {
	if span == 0 || span > maxRoundSpan {
		span = maxRoundSpan
	}
	return &logDriver{
		env: e, replicas: replicas, controller: choice, index: uint16(index), span: span,
		acceptors: acceptorTable{env: e, states: make([]acceptorState, len(e.members.Acceptors))},
		leaders:   make([]leaderState, len(e.members.Leaders)),
	}
}

// forget drops the round and the answers, which go stale once probing ends.
func (d *logDriver) forget() {
	d.term = term{}
	clear(d.acceptors.states)
	clear(d.leaders)
}

// enterEpoch drops what held for the epoch before.
func (d *logDriver) enterEpoch() { d.term, d.trim, d.progress = term{}, 0, 0 }

// probe asks every acceptor and leader for its state. It also spreads the round that is owned.
func (d *logDriver) probe(out *packet.Outbox) {
	d.probeToken, d.probeProgress = d.env.newToken(), d.progress
	d.term.probeFrontier = d.term.frontier
	h := d.env.header(wire.ProbeLeader, d.index)
	h.Token = uint32(d.probeToken)
	out.AddAll(d.env.members.Leaders, h.Build(out))
	var round wire.Round
	if d.term.phase == owned {
		round = d.term.round
	}
	d.sendPrepare(round, d.probeToken, out)
}

// onApplied takes the report of a replica that counts, and reports whether the log has moved.
func (d *logDriver) onApplied(applied uint64, out *packet.Outbox) (moved bool) {
	if moved = applied > d.progress; moved {
		d.progress, d.progressAt = applied, d.env.beat
	}
	d.noteOrdered(applied)
	if d.term.phase == owned && d.raiseTrim() {
		d.sendTrim(out)
	}
	return moved
}

// raiseTrim follows a majority of the replicas, but stops at the end of the round's span: votes
// 2^32 instances apart must never share a leader round.
func (d *logDriver) raiseTrim() bool {
	durable, ok := d.replicas.durable(d.index, d.env.members.ReplicaQuorum())
	trim := min(durable, d.term.base+d.span)
	if !ok || trim <= d.trim {
		return false
	}
	d.trim = trim
	return true
}

// sendTrim moves the acceptors' windows before the leader's, so that its next Accepts fit them.
func (d *logDriver) sendTrim(out *packet.Outbox) {
	invariant.Check(d.term.phase == owned && d.trim >= d.term.base, "the trim point only rises while a round is owned")
	table, h := d.env.members, d.env.header(wire.Trim, d.index)
	h.Round = d.term.round
	h.SetPosition(d.trim)
	message := h.Build(out)
	out.AddAll(table.AcceptorNodes, message)
	if leader := table.Leaders[d.term.leader]; d.term.bound && !slices.Contains(table.AcceptorNodes, leader) {
		out.Add(leader, message)
	}
}

// admissible reports whether an unadmitted acceptor can start with empty slots: this round began
// after its boot, and all that earlier rounds can have chosen is trimmed.
func (d *logDriver) admissible(acceptor int) bool {
	t := &d.term
	return t.phase == owned && t.awaits(acceptor, &d.acceptors.states[acceptor]) && d.trim >= t.top
}

// lost reports whether an acceptor is of no more use in this epoch: nobody can admit it, or its rounds
// have run out.
func (d *logDriver) lost(id int) bool {
	exhausted := d.acceptors.votes(id) && d.term.phase == idle && d.acceptors.states[id].promise.Leader() >= wire.MaxLeaderRound
	return exhausted || d.acceptors.unadmitted(id) && !d.admissible(id)
}

// resend repeats whatever the latest answers show to be missing.
func (d *logDriver) resend(out *packet.Outbox) {
	if d.term.phase != owned {
		return
	}
	d.raiseTrim()
	lagging := d.armLeaders(out)
	for id := range d.acceptors.states {
		a := &d.acceptors.states[id]
		lagging = lagging || d.acceptors.votes(id) && a.trim < d.trim
		if d.acceptors.unadmitted(id) && d.admissible(id) {
			d.sendAdmit(id, out)
		}
	}
	if lagging {
		d.sendTrim(out)
	}
}

func (d *logDriver) sendAdmit(acceptor int, out *packet.Outbox) {
	h := d.env.header(wire.Admit, d.index)
	h.Nonce, h.Round = d.acceptors.states[acceptor].nonce, d.term.round
	h.SetPosition(d.trim)
	out.Add(d.env.members.Acceptors[acceptor], h.Build(out))
	d.env.events.Inc(admitSent)
}

// logDrivers has the driver of each log, by index.
type logDrivers []*logDriver

func (logs logDrivers) hearsAcceptors() bool {
	acceptors := &logs[0].acceptors
	return acceptors.majority(acceptors.up)
}

func (logs logDrivers) votesEverywhere(acceptor int) bool {
	return !slices.ContainsFunc(logs, func(d *logDriver) bool { return !d.acceptors.votes(acceptor) })
}

func (logs logDrivers) majorityVotes() bool { return logs[0].acceptors.majority(logs.votesEverywhere) }

func (logs logDrivers) highestRound() (round wire.Round) {
	for _, d := range logs {
		round = max(round, d.term.round)
	}
	return round
}
