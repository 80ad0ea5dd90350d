package learning

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// maxRepairs bounds the positions of one log that are being repaired at once.
	maxRepairs = 256
	// maxRepairDoublings caps the wait for answers, which doubles from one heartbeat with each try so
	// that it outgrows a slow disk at the acceptors.
	maxRepairDoublings = 8
)

type repairPhase uint8

const (
	unused repairPhase = iota
	// asking reads the acceptors' votes and promises, and changes nothing.
	asking
	// yielding lets a replica with a lower id go first, since all see the same gap.
	yielding
	preparing
	accepting
)

// repair is Paxos for one position.
type repair struct {
	position uint64
	phase    repairPhase
	tries    int
	deadline time.Duration
	// token ties answers to the current phase, and answered is who gave one that counts.
	token    uint32
	answered members.Set
	promises [cluster.MaxAcceptors]wire.Round
	round    wire.Round
}

// repairs runs those of one log.
type repairs struct {
	link   *link
	window *window
	table  [maxRepairs]repair
	token  uint32
}

func (p *repairs) reset() { clear(p.table[:]) }

// advance moves the repairs on and starts new ones for undecided positions in [from, to).
// Those from silent on may only be queued at the acceptors, where questions would add to the queue, so
// just the range's first and last are asked for. Once the last is decided, the others are overtaken.
func (p *repairs) advance(now time.Duration, from, silent, to uint64, out *packet.Outbox) time.Duration {
	due := never
	for i := range p.table {
		r := &p.table[i]
		if r.phase != unused && p.window.undecided(r.position) == nil {
			r.phase = unused
		}
		for r.phase == unused && from < to {
			if slot := p.window.undecided(from); slot != nil && slot.repair == 0 {
				slot.repair, *r = uint16(i+1), repair{position: from}
				p.askVotes(now, r, out)
			}
			if from++; from >= silent {
				from = max(from, to-1)
			}
		}
		switch {
		case r.phase == unused:
			continue
		case now < r.deadline:
		case r.phase == yielding:
			p.prepareSlot(now, r, out)
		default:
			p.askVotes(now, r, out)
		}
		due = min(due, r.deadline)
	}
	return due
}

func (p *repairs) askVotes(now time.Duration, r *repair, out *packet.Outbox) {
	r.tries++
	r.phase, r.round = asking, 0
	p.sendPrepareSlot(now, r, out)
	p.link.events.Inc(gapAsked)
}

// prepareSlot takes the next repair number of a leader round that a majority has reached. A round
// that only a minority knows may not be registered, and an acceptor's readmission would not cover it.
func (p *repairs) prepareSlot(now time.Duration, r *repair, out *packet.Outbox) {
	var buffer [cluster.MaxAcceptors]wire.Round
	promises := buffer[:0]
	for acceptor := range p.link.Members.Acceptors {
		if r.answered.Has(acceptor) {
			promises = append(promises, r.promises[acceptor])
		}
	}
	highest, _ := members.ReachedBy(promises, p.window.quorum)
	for _, promise := range promises {
		if promise.Leader() == highest.Leader() {
			highest = max(highest, promise)
		}
	}
	if highest.Repair() == wire.MaxRepair {
		// The coordinator starts a new leader round when a gap stays open.
		r.phase, r.deadline = accepting, now+p.repairTimeout(r)
		return
	}
	r.phase, r.round = preparing, highest+1
	p.sendPrepareSlot(now, r, out)
	p.link.events.Inc(gapPrepared)
}

func (p *repairs) sendPrepareSlot(now time.Duration, r *repair, out *packet.Outbox) {
	p.token++
	r.token, r.answered, r.deadline = p.token, 0, now+p.repairTimeout(r)
	h := p.link.header(wire.PrepareSlot)
	h.Inst, h.Round, h.Token = uint32(r.position), r.round, r.token
	out.AddAll(p.link.Members.AcceptorNodes, h.Build(out))
}

func (p *repairs) repairTimeout(r *repair) time.Duration {
	return p.link.Cluster.Heartbeat << min(r.tries-1, maxRepairDoublings)
}

func (p *repairs) onSlotState(now time.Duration, h *wire.Header, value []byte, out *packet.Outbox) {
	position := h.Position()
	// Trimmed is not empty: such an answer says nothing about what was voted.
	if h.Flags&(wire.FlagTrimmed|wire.FlagAhead) != 0 {
		return
	}
	if h.Flags&wire.FlagVoted != 0 {
		p.window.vote(position, members.Set(0).With(int(h.Sender)), h.VRound, value)
	}
	slot := p.window.undecided(position)
	if slot == nil || slot.repair == 0 {
		return
	}
	r := &p.table[slot.repair-1]
	raised := r.phase == preparing && h.Promise < r.round
	if h.Token != r.token || r.phase != asking && r.phase != yielding && !raised {
		return
	}
	r.answered, r.promises[h.Sender] = r.answered.With(int(h.Sender)), h.Promise
	if r.answered.Count() < p.window.quorum {
		return
	}
	switch r.phase {
	case asking:
		r.phase, r.deadline = yielding, now+time.Duration(p.link.Replica)*p.repairTimeout(r)/5
	case preparing:
		p.acceptSlot(now, r, slot, out)
	}
}

// acceptSlot proposes, once, in a round that this replica owns. The slot has seen every vote of the
// majority that granted the round, and holds the highest; with none, its value is the no-op.
func (p *repairs) acceptSlot(now time.Duration, r *repair, slot *slot, out *packet.Outbox) {
	invariant.Check(r.round.Repair() > 0, "a replica proposes only in a repair round")
	r.phase, r.deadline = accepting, now+p.repairTimeout(r)
	h := p.link.header(wire.Accept)
	h.Inst, h.Round = uint32(r.position), r.round
	out.AddAll(p.link.Members.AcceptorNodes, h.Build(out, slot.value))
	if slot.voters == 0 {
		p.link.events.Inc(gapFilledWithNoop)
	} else {
		p.link.events.Inc(gapFilledWithVote)
	}
}
