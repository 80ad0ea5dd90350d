package coordinator

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// stuckAfter, in failure timeouts, is how long a gap may stay open before a new leader round gives
// the replicas fresh repair numbers.
const stuckAfter = 25

// maxPrepareDoublings caps the wait for promises, which doubles from one failure timeout with each
// try so that it outgrows a slow disk at the acceptors.
const maxPrepareDoublings = 6

type phase uint8

const (
	idle phase = iota
	// forming is round 0 of a new epoch, while surviving votes are proposed in it.
	forming
	preparing
	owned
)

// term is one leader round of one log, from its Prepare on.
type term struct {
	phase phase
	round wire.Round
	token uint64
	// since is the beat at which the phase began.
	since  uint64
	raised members.Set
	// top is above every instance that an earlier round can have chosen.
	top uint64
	// frontier is the leader's counter as it last answered, and probeFrontier as of the latest probe.
	frontier, probeFrontier uint64
	// ordered is the furthest that votes and reports have shown the leader to be.
	ordered uint64
	// reachedAt is the last beat at which the leader's own Accepts were seen to reach a majority.
	reachedAt uint64
	// base is the trim point when the round was won.
	base uint64
	// waiting is the acceptors that were seen unadmitted, with these nonces, before the round began.
	waiting members.Set
	nonces  [cluster.MaxAcceptors]uint32
	// A round arms one boot of one leader, ever.
	bound       bool
	leader      int
	leaderNonce uint32
}

func (t *term) noteWaiting(acceptors *acceptorTable) {
	invariant.Check(t.phase != owned && t.raised == 0, "a round readmits only boots that were seen before it began")
	for id := range acceptors.states {
		if acceptors.unadmitted(id) {
			t.waiting, t.nonces[id] = t.waiting.With(id), acceptors.states[id].nonce
		}
	}
}

func (t *term) awaits(acceptor int, a *acceptorState) bool {
	return t.waiting.Has(acceptor) && t.nonces[acceptor] == a.nonce
}

// bind gives the round to one boot of a leader. Two would each count from top, with different values.
func (t *term) bind(leader int, nonce uint32) {
	invariant.Check(t.phase == owned && !t.bound, "a round is owned before it arms, and arms one boot")
	t.bound, t.leader, t.leaderNonce = true, leader, nonce
}

func (d *logDriver) sendPrepare(round wire.Round, token uint64, out *packet.Outbox) {
	h := d.env.header(wire.Prepare, d.index)
	h.Round, h.Token = round, uint32(token)
	out.AddAll(d.env.members.AcceptorNodes, h.Build(out))
}

// onLogState takes an acceptor's answer, and reports whether it shows that a rival has outbid the term.
func (d *logDriver) onLogState(h *wire.Header, token uint64, out *packet.Outbox) (outbid bool) {
	invariant.Check(h.Epoch <= d.env.epoch, "the coordinator enters an epoch before it takes answers from it")
	t, current := &d.term, h.Epoch == d.env.epoch && h.Epoch != 0
	if d.acceptors.take(h, token) && current {
		d.trim = max(d.trim, h.TrimPoint())
	}
	if current {
		d.noteVotes(h.Top(d.env.config.RingSize))
	}
	switch {
	case !current:
	case t.phase != idle && h.Promise > t.round:
		return true
	case t.phase == preparing && token == t.token && h.Promise < t.round:
		// This coordinator's own Prepare raised the promise.
		t.raised = t.raised.With(int(h.Sender))
		t.top = max(t.top, h.Top(d.env.config.RingSize))
		if t.raised.Count() >= d.env.members.AcceptorQuorum() {
			d.own()
			d.bind(out)
		}
	case t.phase == idle:
		d.prepare(false, out)
	}
	return false
}

func (d *logDriver) own() {
	t := &d.term
	t.top, d.unanswered = max(t.top, d.trim), 0
	t.phase, t.since, t.frontier, t.base = owned, d.env.beat, t.top, d.trim
	d.env.events.Inc(roundOwned)
}

// beginEpoch starts a new epoch's log at a position, before any acceptor is admitted to it.
func (d *logDriver) beginEpoch(position uint64) {
	d.trim, d.term = position, term{phase: forming}
	d.term.noteWaiting(&d.acceptors)
}

// ownRoundZero lets a leader go on from top. No round comes before round 0, so it needs no Phase 1.
func (d *logDriver) ownRoundZero(top uint64, out *packet.Outbox) {
	invariant.Check(d.term.phase == forming && top >= d.trim, "round 0 is owned once, by the attempt that began the epoch")
	d.term.top = top
	d.own()
	d.resend(out)
}

// prepare starts Phase 1 with the leader round after the highest promised, once a majority has
// promised that one. No round in flight is then more than one above what any majority shows, which
// is what makes readmission safe. With spread set it brings a majority up to that round first.
func (d *logDriver) prepare(spread bool, out *packet.Outbox) {
	registered, highest, ok := d.acceptors.promises()
	switch {
	case !ok:
	case registered < highest:
		if spread {
			d.sendPrepare(highest, d.env.newToken(), out)
		}
	case registered.Leader() >= wire.MaxLeaderRound: // The reformer starts a new epoch.
	default:
		d.term = term{phase: preparing, round: wire.MakeRound(registered.Leader()+1, 0), token: d.env.newToken(), since: d.env.beat}
		d.term.noteWaiting(&d.acceptors)
		d.sendPrepare(d.term.round, d.term.token, out)
	}
}

// drive ends a term that no longer serves, and starts the next.
func (d *logDriver) drive(out *packet.Outbox) {
	t := &d.term
	if t.phase == preparing && d.env.beat >= t.since+d.env.patience<<min(d.unanswered, maxPrepareDoublings) {
		d.unanswered++
		*t = term{}
	}
	if t.phase == owned {
		d.bind(out)
		if why := d.needsNewRound(); why != "" {
			d.env.log.Debug("taking a new round", zap.Uint16("log", d.index), zap.String("reason", why))
			*t = term{}
		}
	}
	if t.phase == idle {
		d.prepare(true, out)
	}
}

func (d *logDriver) needsNewRound() string {
	t, acceptors := &d.term, &d.acceptors
	unseen := func(id int) bool { return acceptors.unadmitted(id) && !t.awaits(id, &acceptors.states[id]) }
	chosen := d.controller.Choose(d.env.beat)
	switch {
	case !acceptors.majority(acceptors.votes):
		return "" // No round can be won, and this one may still admit acceptors.
	case those(len(acceptors.states), unseen) != 0:
		return "an acceptor needs readmission"
	case d.trim >= t.base+d.span:
		d.env.events.Inc(roundRenewed)
		return "the round has covered its span"
	case !t.bound || chosen == controller.None:
		return ""
	case chosen != t.leader:
		return "the leader changes"
	case d.leaders[t.leader].nonce != t.leaderNonce:
		return "the leader restarted"
	case d.leaders[t.leader].overtaken:
		return "repairs have overtaken the leader"
	case t.frontier > d.progress && d.replicas.majorityHeard() && d.env.beat > max(t.since, d.progressAt)+stuckAfter*d.env.patience:
		return "a gap stays open"
	}
	return ""
}
