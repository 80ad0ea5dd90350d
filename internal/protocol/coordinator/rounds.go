package coordinator

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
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

// logDriver is what the coordinator knows and does about one log.
type logDriver struct {
	index     uint16
	acceptors []acceptorState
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
	// complaintsSince and complaintsUntil bound the current run of requests for another leader.
	complaintsSince, complaintsUntil uint64
}

// acceptorState is an acceptor's latest answer.
type acceptorState struct {
	token, freshUntil uint64
	epoch, nonce      uint32
	promise           wire.Round
	trim              uint64
}

type phase uint8

const (
	idle phase = iota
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
	top      uint64
	frontier uint64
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

func (c *Coordinator) votes(a *acceptorState) bool {
	return c.beat < a.freshUntil && a.epoch == c.epoch && a.epoch != 0
}

func (c *Coordinator) unadmitted(a *acceptorState) bool {
	return c.beat < a.freshUntil && (a.epoch < c.epoch || a.epoch == 0)
}

// probe asks every acceptor and leader for its state. It also spreads the round that is owned.
func (c *Coordinator) probe(log *logDriver, out *packet.Outbox) {
	log.probeToken, log.probeProgress = c.newToken(), log.progress
	h := c.header(wire.ProbeLeader, log.index)
	h.Token = uint32(log.probeToken)
	out.AddAll(c.members.Leaders, h.Build(out))
	var round wire.Round
	if log.term.phase == owned {
		round = log.term.round
	}
	c.sendPrepare(log, round, log.probeToken, out)
}

func (c *Coordinator) sendPrepare(log *logDriver, round wire.Round, token uint64, out *packet.Outbox) {
	h := c.header(wire.Prepare, log.index)
	h.Round, h.Token = round, uint32(token)
	out.AddAll(c.members.AcceptorNodes, h.Build(out))
}

func (c *Coordinator) onLogState(h *wire.Header, out *packet.Outbox) {
	token, ok := c.asked(h.Token)
	if !ok {
		return
	}
	log := &c.logs[h.Log]
	if h.Epoch > c.epoch {
		c.raiseEpoch(h.Epoch)
		for i := range c.logs {
			c.probe(&c.logs[i], out)
		}
		return
	}
	current := h.Epoch == c.epoch && h.Epoch != 0
	if a := &log.acceptors[h.Sender]; token >= a.token {
		*a = acceptorState{token: token, freshUntil: c.beat + answerLasts*c.patience, epoch: h.Epoch, nonce: h.Nonce}
		if current {
			a.promise, a.trim = max(h.Promise, h.Round), h.TrimPoint()
			log.trim = max(log.trim, a.trim)
		}
	}
	t := &log.term
	switch {
	case !current:
	case t.phase != idle && h.Promise > t.round:
		c.standDown("an acceptor has promised a higher round")
	case t.phase == preparing && token == t.token && h.Promise < t.round:
		c.onRaised(log, h, out)
	case t.phase == idle:
		c.prepare(log, false, out)
	}
}

// onRaised counts an acceptor whose promise this coordinator's own Prepare raised.
func (c *Coordinator) onRaised(log *logDriver, h *wire.Header, out *packet.Outbox) {
	t := &log.term
	t.raised = t.raised.With(int(h.Sender))
	t.top = max(t.top, h.Top(c.config.RingSize))
	if t.raised.Count() >= c.members.AcceptorQuorum() {
		c.own(log)
		c.bind(log, out)
	}
}

func (c *Coordinator) own(log *logDriver) {
	t := &log.term
	t.top, log.unanswered = max(t.top, log.trim), 0
	t.phase, t.since, t.frontier, t.base = owned, c.beat, t.top, log.trim
	c.events.Inc(roundOwned)
}

// prepare starts Phase 1 with the leader round after the highest promised, once a majority has
// promised that one. No round in flight is then more than one above what any majority shows, which
// is what makes readmission safe. With spread set it brings a majority up to that round first.
func (c *Coordinator) prepare(log *logDriver, spread bool, out *packet.Outbox) {
	var buffer [cluster.MaxAcceptors]wire.Round
	promises := buffer[:0]
	for i := range log.acceptors {
		if a := &log.acceptors[i]; c.votes(a) {
			promises = append(promises, a.promise)
		}
	}
	registered, ok := members.ReachedBy(promises, c.members.AcceptorQuorum())
	if !ok {
		return
	}
	if highest := promises[len(promises)-1]; registered < highest {
		if spread {
			c.sendPrepare(log, highest, c.newToken(), out)
		}
		return
	}
	if registered.Leader() >= wire.MaxLeaderRound {
		return // driveReform starts a new epoch.
	}
	log.term = term{phase: preparing, round: wire.MakeRound(registered.Leader()+1, 0), token: c.newToken(), since: c.beat}
	c.noteWaiting(log)
	c.sendPrepare(log, log.term.round, log.term.token, out)
}

func (c *Coordinator) noteWaiting(log *logDriver) {
	for i := range log.acceptors {
		if a := &log.acceptors[i]; c.unadmitted(a) {
			log.term.waiting = log.term.waiting.With(i)
			log.term.nonces[i] = a.nonce
		}
	}
}

// drive ends a term that no longer serves, and starts the next.
func (c *Coordinator) drive(log *logDriver, out *packet.Outbox) {
	t := &log.term
	if t.phase == preparing && c.beat >= t.since+c.patience<<min(log.unanswered, maxPrepareDoublings) {
		log.unanswered++
		*t = term{}
	}
	if t.phase == owned {
		c.bind(log, out)
		if why := c.needsNewRound(log); why != "" {
			c.log.Debug("taking a new round", zap.Uint16("log", log.index), zap.String("reason", why))
			*t = term{}
		}
	}
	if t.phase == idle {
		c.prepare(log, true, out)
	}
}

func (c *Coordinator) needsNewRound(log *logDriver) string {
	t := &log.term
	voting, unseen := 0, false
	for i := range log.acceptors {
		a := &log.acceptors[i]
		if c.votes(a) {
			voting++
		}
		unseen = unseen || c.unadmitted(a) && !t.awaits(i, a)
	}
	chosen := c.controller.Choose(c.beat)
	switch {
	case voting < c.members.AcceptorQuorum():
		return "" // No round can be won, and this one may still admit acceptors.
	case unseen:
		return "an acceptor needs readmission"
	case log.trim >= t.base+c.span:
		c.events.Inc(roundRenewed)
		return "the round has covered its span"
	case !t.bound || chosen == controller.None:
		return ""
	case chosen != t.leader:
		return "the leader changes"
	case log.leaders[t.leader].nonce != t.leaderNonce:
		return "the leader restarted"
	case log.leaders[t.leader].overtaken:
		return "repairs have overtaken the leader"
	case t.frontier > log.progress && c.hearsReplicas() && c.beat > max(t.since, log.progressAt)+stuckAfter*c.patience:
		return "a gap stays open"
	}
	return ""
}

func (t *term) awaits(acceptor int, a *acceptorState) bool {
	return t.waiting.Has(acceptor) && t.nonces[acceptor] == a.nonce
}

// admissible reports whether an unadmitted acceptor can start with empty slots: this round began
// after its boot, and all that earlier rounds can have chosen is trimmed.
func (log *logDriver) admissible(acceptor int) bool {
	t := &log.term
	return t.phase == owned && t.awaits(acceptor, &log.acceptors[acceptor]) && log.trim >= t.top
}

// resend repeats whatever the latest answers show to be missing.
func (c *Coordinator) resend(log *logDriver, out *packet.Outbox) {
	if log.term.phase != owned {
		return
	}
	c.raiseTrim(log)
	lagging := c.armLeaders(log, out)
	for i := range log.acceptors {
		a := &log.acceptors[i]
		lagging = lagging || c.votes(a) && a.trim < log.trim
		if c.unadmitted(a) && log.admissible(i) {
			h := c.header(wire.Admit, log.index)
			h.Nonce, h.Round = a.nonce, log.term.round
			h.SetPosition(log.trim)
			out.Add(c.members.Acceptors[i], h.Build(out))
			c.events.Inc(admitSent)
		}
	}
	if lagging {
		c.sendTrim(log, out)
	}
}
