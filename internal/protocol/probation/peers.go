package probation

import (
	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// answerLasts is the lifetime of an acceptor's answer, in failure timeouts.
const answerLasts = 4

// peers has the latest answer of each acceptor about one log, the switch's own included.
type peers struct {
	site *site
	// epoch is the one in the vote log.
	epoch   uint32
	answers [cluster.MaxAcceptors]answer
	// stirredAt is the last beat at which a promise or a trim point was seen to rise.
	stirredAt uint64
}

type answer struct {
	question    uint32
	freshUntil  uint64
	epoch       uint32
	promise     wire.Round
	trim        uint64
	onProbation bool
}

func (p *peers) take(h *wire.Header, question uint32) {
	if a := &p.answers[h.Sender]; question >= a.question {
		if h.Promise > a.promise || h.TrimPoint() > a.trim {
			p.stirredAt = p.site.beat
		}
		*a = answer{
			question: question, freshUntil: p.site.after(answerLasts), epoch: h.Epoch, promise: max(h.Promise, h.Round),
			trim: h.TrimPoint(), onProbation: h.Flags&wire.FlagProbation != 0,
		}
	}
}

// those returns the acceptors that have answered lately, and for whose answer holds is true.
func (p *peers) those(holds func(*answer) bool) (set members.Set) {
	for id := range p.site.members.Acceptors {
		if a := &p.answers[id]; p.site.beat < a.freshUntil && holds(a) {
			set = set.With(id)
		}
	}
	return set
}

// present returns those that have a memory of the epoch.
func (p *peers) present() members.Set {
	return p.those(func(a *answer) bool { return a.epoch == p.epoch })
}

// blank returns those that have none.
func (p *peers) blank() members.Set {
	return p.those(func(a *answer) bool { return a.epoch < p.epoch })
}

func (p *peers) movedOn() bool {
	return p.those(func(a *answer) bool { return a.epoch > p.epoch }) != 0
}

// majorityVotes reports whether a majority was found voting, without this switch, by a question from
// since on.
func (p *peers) majorityVotes(since uint32) bool {
	voting := p.those(func(a *answer) bool { return a.epoch == p.epoch && !a.onProbation && a.question >= since })
	return (voting &^ p.site.own).Count() >= p.site.members.AcceptorQuorum()
}

// before returns the acceptors on probation whose turn to recover comes before this switch's.
func (p *peers) before() members.Set {
	return p.those(func(a *answer) bool { return a.epoch == p.epoch && a.onProbation }) & members.All(p.site.first)
}

// highestPromise returns the highest round that any has promised, and whether a majority has.
func (p *peers) highestPromise() (highest wire.Round, registered bool) {
	present := p.present()
	for id := range p.answers {
		if present.Has(id) {
			highest = max(highest, p.answers[id].promise)
		}
	}
	reached := present & p.those(func(a *answer) bool { return a.promise >= highest })
	return highest, reached.Count() >= p.site.members.AcceptorQuorum()
}
