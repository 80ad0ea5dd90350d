package coordinator

import (
	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// acceptorTable has each acceptor's latest answer about one log.
type acceptorTable struct {
	env    *env
	states []acceptorState
}

type acceptorState struct {
	token, freshUntil uint64
	epoch, nonce      uint32
	// promise and trim are set in the current epoch only, and top in any.
	promise   wire.Round
	trim, top uint64
}

// take stores a LogState, unless the answer to a later question has overtaken it.
func (t *acceptorTable) take(h *wire.Header, token uint64) bool {
	a := &t.states[h.Sender]
	if token < a.token {
		return false
	}
	*a = acceptorState{token: token, freshUntil: t.env.after(answerLasts), epoch: h.Epoch, nonce: h.Nonce}
	a.top = h.Top(t.env.config.RingSize)
	if t.votes(int(h.Sender)) {
		a.promise, a.trim = max(h.Promise, h.Round), h.TrimPoint()
	}
	return true
}

func (t *acceptorTable) up(id int) bool { return t.env.beat < t.states[id].freshUntil }

// votes reports whether an acceptor answers, and is admitted to the current epoch.
func (t *acceptorTable) votes(id int) bool {
	epoch := t.states[id].epoch
	return t.up(id) && epoch == t.env.epoch && epoch != 0
}

// unadmitted reports whether an acceptor answers, and has lost its memory or missed the current epoch.
func (t *acceptorTable) unadmitted(id int) bool {
	epoch := t.states[id].epoch
	return t.up(id) && (epoch < t.env.epoch || epoch == 0)
}

// majority reports whether holds is true for a majority of the acceptors.
func (t *acceptorTable) majority(holds func(id int) bool) bool {
	return those(len(t.states), holds).Count() >= t.env.members.AcceptorQuorum()
}

// promises returns the round that a majority has promised, and the highest that any has. It returns
// false while no majority votes.
func (t *acceptorTable) promises() (registered, highest wire.Round, ok bool) {
	var buffer [cluster.MaxAcceptors]wire.Round
	promises := buffer[:0]
	for id := range t.states {
		if t.votes(id) {
			promises, highest = append(promises, t.states[id].promise), max(highest, t.states[id].promise)
		}
	}
	registered, ok = members.ReachedBy(promises, t.env.members.AcceptorQuorum())
	return registered, highest, ok
}

func (t *acceptorTable) silent() members.Set {
	return those(len(t.states), func(id int) bool { return !t.up(id) })
}

// majoritySurvives reports whether a majority answers from one epoch, so that it knows all that was chosen.
func (t *acceptorTable) majoritySurvives() bool {
	var latest uint32
	for id := range t.states {
		latest = max(latest, t.states[id].epoch)
	}
	return latest != 0 && t.majority(func(id int) bool { return t.up(id) && t.states[id].epoch == latest })
}
