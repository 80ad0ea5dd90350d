package probation

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/voteread"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// recovery is one round of Paxos for a whole window, whose Phase 2 goes to this switch alone. Its
// Phase 1 needs one more acceptor than a majority, so that it finds every chosen value whichever single
// log is wrong. Afterwards this switch's acceptors hold a vote for each, and a promise that is at least
// any which they have forgotten.
type recovery struct {
	site  *site
	log   uint16
	epoch uint32
	round wire.Round
	// question is the Prepare for round.
	question uint32
	// deadline is the beat at which to give up, unless the reader moves.
	deadline uint64

	// raised is the acceptors whose promise that Prepare raised, and [trim, top) what they have votes in.
	raised    members.Set
	trim, top uint64
	reader    *voteread.Reader
	// reached is how far the reader had come at the last heartbeat.
	reached uint64
	// outbid says that this switch has since promised a higher round.
	outbid bool
}

// stallLasts is how long, in failure timeouts, the reading of votes may stand still.
const stallLasts = 12

func (r *recovery) take(h *wire.Header, question uint32, value []byte, out *packet.Outbox) {
	s := r.site
	switch {
	case h.Type == wire.SlotState && r.reader != nil:
		r.reader.Take(h, value, out)
	case h.Type == wire.LogState && question == r.question && h.Epoch == r.epoch && h.Promise < r.round && r.reader == nil:
		r.raised = r.raised.With(int(h.Sender))
		r.trim, r.top = max(r.trim, h.TrimPoint()), max(r.top, h.Top(s.config.RingSize))
		if r.raised.Count() >= s.witnesses() && r.raised.Has(s.first) {
			r.startReading(out)
		}
	}
}

func (r *recovery) startReading(out *packet.Outbox) {
	var epochs voteread.Epochs
	for id := range epochs {
		if r.raised.Has(id) {
			epochs[id] = r.epoch
		}
	}
	question, _ := r.site.question(wire.PrepareSlot, r.log, r.epoch)
	r.reader, r.deadline = voteread.NewReader(r.site.members, question, r.trim, r.top, epochs), r.site.after(stallLasts)
	r.reader.Tick(out)
}

// tick reports whether the reader has moved.
func (r *recovery) tick(out *packet.Outbox) (moved bool) {
	if r.reader == nil {
		return false
	}
	r.reader.Tick(out)
	if moved = r.reader.Reached() > r.reached; moved {
		r.reached, r.deadline = r.reader.Reached(), r.site.after(stallLasts)
	}
	return moved
}

func (r *recovery) failed() bool { return r.outbid || r.site.beat >= r.deadline }

func (r *recovery) done() bool {
	if r.reader == nil {
		return false
	}
	_, done := r.reader.Votes()
	return done
}

// vote has the switch's acceptors, which have resumed, cast the votes that they lack. What a peer has
// trimmed they trim too, so that they never say that it has no vote.
func (r *recovery) vote(out *packet.Outbox) {
	votes, _ := r.reader.Votes()
	trimmed := 0
	for slot, vote := range votes {
		if vote.Trimmed {
			trimmed = slot + 1
		}
	}
	h := wire.Header{Type: wire.Trim, Cluster: r.site.config.ID, Epoch: r.epoch, Log: r.log, Round: r.round}
	h.SetPosition(r.trim + uint64(trimmed))
	r.site.tell(h, nil, out)
	h.Type = wire.Accept
	for slot, vote := range votes {
		if slot >= trimmed && vote.Voters != 0 && !vote.Voters.Has(r.site.first) {
			h.Inst = uint32(r.trim) + uint32(slot)
			r.site.tell(h, vote.Value, out)
		}
	}
}
