// Package voteread reads a range of slots from several acceptors, with the PrepareSlot in round 0 that
// every switch answers. It has no sockets, clocks or goroutines.
package voteread

import (
	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// window bounds the slots of one Sweep whose questions are in flight.
const window = 16

// Sweep asks some acceptors about each of a number of slots, until all have answered.
type Sweep struct {
	acceptors members.Set
	ask       func(slot, acceptor int, out *packet.Outbox)
	answered  []members.Set
	// The slots below done are answered, and those below asked have been asked for.
	done, asked int
	// moved says that done has risen since the last Tick.
	moved bool
}

// NewSweep calls ask for each question, and again when one seems lost.
func NewSweep(slots int, acceptors members.Set, ask func(slot, acceptor int, out *packet.Outbox)) *Sweep {
	return &Sweep{acceptors: acceptors, ask: ask, answered: make([]members.Set, slots)}
}

// Tick is called once a heartbeat. It sends the first questions, and repeats them if none was answered.
func (s *Sweep) Tick(out *packet.Outbox) {
	if !s.moved {
		s.asked = s.done
	}
	s.moved = false
	s.advance(out)
}

// Awaits reports whether an answer is one that the sweep still needs.
func (s *Sweep) Awaits(slot, acceptor int) bool {
	return slot >= 0 && slot < len(s.answered) && (s.acceptors &^ s.answered[slot]).Has(acceptor)
}

// Answered notes an answer that the sweep awaits.
func (s *Sweep) Answered(slot, acceptor int, out *packet.Outbox) {
	s.answered[slot] = s.answered[slot].With(acceptor)
	s.advance(out)
}

// Done reports whether every acceptor has answered about every slot.
func (s *Sweep) Done() bool { return s.done == len(s.answered) }

func (s *Sweep) advance(out *packet.Outbox) {
	for !s.Done() && s.answered[s.done] == s.acceptors {
		s.done, s.moved = s.done+1, true
	}
	for ; s.asked < min(s.done+window, len(s.answered)); s.asked++ {
		for acceptor := range cluster.MaxAcceptors {
			if s.Awaits(s.asked, acceptor) {
				s.ask(s.asked, acceptor, out)
			}
		}
	}
}
