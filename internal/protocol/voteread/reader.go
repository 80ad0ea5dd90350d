package voteread

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Epochs has, for each acceptor, the epoch whose votes to read from it, or 0 to leave it out.
type Epochs [cluster.MaxAcceptors]uint32

// Vote is the latest vote that any of the acceptors holds for a position.
type Vote struct {
	Epoch uint32
	Round wire.Round
	Value []byte
	// Voters is those that hold it. It is empty if none has voted.
	Voters members.Set
	// Holders is those, and others that have the same value from an earlier round or epoch.
	Holders members.Set
	// Trimmed says that an acceptor has trimmed the position, so that the other fields prove nothing.
	Trimmed bool
}

// Reader finds the latest vote for each position of a range, which is at most one ring long.
type Reader struct {
	sweep  *Sweep
	token  uint32
	from   uint64
	epochs Epochs
	votes  []Vote
}

// NewReader reads the positions in [from, to). The question is the header to send, with its own Token.
func NewReader(table *members.Table, question wire.Header, from, to uint64, epochs Epochs) *Reader {
	invariant.Check(from <= to && question.Round == 0, "reading a range changes no promise")
	r := &Reader{token: question.Token, from: from, epochs: epochs, votes: make([]Vote, to-from)}
	var sources members.Set
	for id, addr := range table.Acceptors {
		// The acceptors of one switch get the same packets, so its first speaks for all.
		if epochs[id] != 0 && (id == 0 || epochs[id-1] == 0 || table.Acceptors[id-1] != addr) {
			sources = sources.With(id)
		}
	}
	r.sweep = NewSweep(len(r.votes), sources, func(slot, acceptor int, out *packet.Outbox) {
		h := question
		h.Type, h.Epoch, h.Inst = wire.PrepareSlot, epochs[acceptor], uint32(from)+uint32(slot)
		out.Add(table.Acceptors[acceptor], h.Build(out))
	})
	return r
}

// Tick is called once a heartbeat.
func (r *Reader) Tick(out *packet.Outbox) { r.sweep.Tick(out) }

// Reached returns the first position for which an answer is missing.
func (r *Reader) Reached() uint64 { return r.from + uint64(r.sweep.done) }

// Take looks at an acceptor's SlotState for the reader's log.
func (r *Reader) Take(h *wire.Header, value []byte, out *packet.Outbox) {
	slot, acceptor := int(int32(h.Inst-uint32(r.from))), int(h.Sender)
	if h.Token != r.token || !r.sweep.Awaits(slot, acceptor) || h.Epoch != r.epochs[acceptor] {
		return
	}
	vote := &r.votes[slot]
	vote.Trimmed = vote.Trimmed || h.Flags&wire.FlagTrimmed != 0
	if h.Flags&wire.FlagVoted != 0 {
		order := cmp.Or(cmp.Compare(h.Epoch, vote.Epoch), cmp.Compare(h.VRound, vote.Round))
		if bytes.Equal(value, vote.Value) {
			vote.Holders = vote.Holders.With(acceptor)
		} else if order > 0 {
			vote.Holders = members.Set(0).With(acceptor)
		}
		if order > 0 {
			vote.Epoch, vote.Round, vote.Value, vote.Voters = h.Epoch, h.VRound, slices.Clone(value), 0
		}
		if order >= 0 {
			vote.Voters = vote.Voters.With(acceptor)
		}
	}
	r.sweep.Answered(slot, acceptor, out)
}

// Votes returns one vote for each position, once every acceptor has answered.
func (r *Reader) Votes() (votes []Vote, done bool) { return r.votes, r.sweep.Done() }
