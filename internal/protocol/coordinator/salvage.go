package coordinator

import (
	"math"
	"math/bits"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/voteread"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// salvage carries the votes that survive an epoch into the next, for one log. The replicas reply before
// they fsync, so after a power loss those votes may be the only copy of acknowledged writes.
//
// It reads the votes beyond the replicas' longest prefix, and proposes them again in round 0 of the new
// epoch, which its attempt owns. Admitting an acceptor empties it, so it admits one switch at a time,
// the emptiest first, and gives each the values before it goes on. Wherever that is interrupted, the
// next attempt finds the values, and so does the Phase 1 of any majority.
type salvage struct {
	env *env
	log *logDriver
	// end is the replicas' longest prefix.
	end uint64

	// epochs is what the acceptors have shown, unchanged, since the question seenAt.
	epochs voteread.Epochs
	seenAt uint64
	reader *voteread.Reader
	// values are for the positions from end on. They are final once read is set.
	values [][]byte
	read   bool
	// soleHolders is the acceptors whose switch has the only copy of one of them.
	soleHolders members.Set

	// supplied is the acceptors that have the values, and next the one that is getting them, or -1.
	supplied members.Set
	next     int
	token    uint32
	writer   *voteread.Sweep
}

func newSalvage(e *env, log *logDriver, end uint64) *salvage {
	return &salvage{env: e, log: log, end: end, seenAt: e.token, next: -1}
}

// advance reports whether the new epoch may start: a majority has the values, or there are none.
func (s *salvage) advance(out *packet.Outbox) bool {
	if !s.read && !s.survey(out) {
		return false
	}
	if s.writer != nil && s.writer.Done() {
		s.supplied |= s.env.members.Beside(s.next)
		s.next, s.writer = -1, nil
	}
	if len(s.values) == 0 || s.supplied.Count() >= s.env.members.AcceptorQuorum() {
		return true
	}
	if s.next < 0 {
		s.next = s.emptiest()
	}
	switch {
	case s.next < 0:
	case !s.log.acceptors.votes(s.next):
		s.log.sendAdmit(s.next, out)
	default:
		s.supply(out)
	}
	return false
}

// survey reads the surviving votes, and reports whether it has them all. It starts again whenever an
// acceptor changes its epoch, since an earlier attempt may still be moving values between them.
func (s *salvage) survey(out *packet.Outbox) bool {
	acceptors, answered := &s.log.acceptors, true
	var epochs voteread.Epochs
	for id := range acceptors.states {
		if a := &acceptors.states[id]; acceptors.up(id) {
			epochs[id], answered = a.epoch, answered && a.token > s.seenAt
		}
	}
	if epochs != s.epochs {
		s.epochs, s.seenAt, s.reader = epochs, s.env.token, nil
		return false
	}
	if !answered {
		return false
	}
	if s.reader == nil {
		s.reader = s.newReader()
	}
	s.reader.Tick(out)
	votes, done := s.reader.Votes()
	if done {
		s.keep(votes)
	}
	return done
}

func (s *salvage) newReader() *voteread.Reader {
	top := s.end
	for id, a := range s.log.acceptors.states {
		if s.epochs[id] != 0 {
			top = max(top, min(a.top, s.end+uint64(s.env.config.RingSize)))
		}
	}
	question := s.env.header(wire.PrepareSlot, s.log.index)
	question.Token = uint32(s.env.newToken())
	return voteread.NewReader(s.env.members, question, s.end, top, s.epochs)
}

// keep takes the votes up to the first position that has none. If every quorum has a survivor, that
// position was not chosen, so no later one was acknowledged. If not, the log at least stays a prefix.
func (s *salvage) keep(votes []voteread.Vote) {
	for _, vote := range votes {
		if vote.Voters == 0 || vote.Trimmed {
			break
		}
		s.values = append(s.values, vote.Value)
		if vote.Holders.Count() == 1 {
			s.soleHolders |= s.env.members.Beside(bits.TrailingZeros8(uint8(vote.Holders)))
		}
	}
	s.read, s.reader = true, nil
	if len(s.values) > 0 {
		s.log.beginEpoch(s.end)
		s.env.events.Add(valuesSalvaged, len(s.values))
		s.env.log.Info("carrying surviving votes into the new epoch", zap.Uint16("log", s.log.index), zap.Int("values", len(s.values)))
	}
}

// emptiest returns the acceptor whose admission erases least, or -1 if none can be admitted.
func (s *salvage) emptiest() int {
	best, states := -1, s.log.acceptors.states
	erases := func(id int) uint64 {
		// An interrupted attempt can leave an acceptor with the survivor's top, and gaps below it.
		if s.soleHolders.Has(id) {
			return math.MaxUint64
		}
		return states[id].top
	}
	for id := range states {
		if s.log.acceptors.unadmitted(id) && s.log.term.awaits(id, &states[id]) && (best < 0 || erases(id) < erases(best)) {
			best = id
		}
	}
	return best
}

// supply proposes each value to the next acceptor. Its votes go to the replicas, so it is asked for them.
func (s *salvage) supply(out *packet.Outbox) {
	if s.writer == nil {
		s.token = uint32(s.env.newToken())
		s.writer = voteread.NewSweep(len(s.values), members.Set(0).With(s.next), func(slot, acceptor int, out *packet.Outbox) {
			h := s.env.header(wire.Accept, s.log.index)
			h.Inst, h.Token = uint32(s.end)+uint32(slot), s.token
			out.Add(s.env.members.Acceptors[acceptor], h.Build(out, s.values[slot]))
			h.Type = wire.PrepareSlot
			out.Add(s.env.members.Acceptors[acceptor], h.Build(out))
		})
	}
	s.writer.Tick(out)
}

func (s *salvage) onSlotState(h *wire.Header, value []byte, out *packet.Outbox) {
	if s.reader != nil {
		s.reader.Take(h, value, out)
	}
	// A promise means that a majority is admitted, and that a replica has taken the slot over to repair it.
	slot, settled := int(int32(h.Inst-uint32(s.end))), h.Flags&wire.FlagVoted != 0 || h.Promise > 0
	if s.writer != nil && h.Token == s.token && settled && s.writer.Awaits(slot, int(h.Sender)) {
		s.writer.Answered(slot, int(h.Sender), out)
	}
}

// spoiled reports whether an acceptor that it has admitted, or is admitting, is silent or has restarted,
// or whether it has run out of acceptors.
func (s *salvage) spoiled() bool {
	if len(s.values) == 0 {
		return false
	}
	acceptors, involved := &s.log.acceptors, s.supplied
	if s.next >= 0 {
		involved = involved.With(s.next)
	} else if s.supplied.Count() < s.env.members.AcceptorQuorum() && s.emptiest() < 0 {
		return true
	}
	steady := those(len(acceptors.states), func(id int) bool { return acceptors.up(id) && s.log.term.awaits(id, &acceptors.states[id]) })
	return s.log.term.phase != forming || involved&^steady != 0
}
