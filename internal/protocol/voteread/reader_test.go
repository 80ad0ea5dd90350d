package voteread

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestReaderKeepsTheLatestVoteOfEachPositionOverALossyNetwork(t *testing.T) {
	const from, count = 1<<32 - 20, 5 * window
	table := &members.Table{Acceptors: []packet.Addr{1, 2, 3, 4}}
	r := NewReader(table, wire.Header{Token: 9}, from, from+count, Epochs{1, 2, 2, 0})
	// Acceptor 0 has the highest round, but of an older epoch. The last position has no vote.
	rounds, random := [...]wire.Round{9, 3, 0}, rand.New(rand.NewPCG(1, 1))
	var out packet.Outbox
	for beats := 0; !r.sweep.Done(); beats++ {
		if beats == 1000 {
			t.Fatal("the reader never finished")
		}
		r.Tick(&out)
		if len(out.Packets) > 3*window {
			t.Fatalf("%d questions at once", len(out.Packets))
		}
		for i := 0; i < len(out.Packets); i++ {
			var h wire.Header
			h.Get(out.Packets[i].Data)
			h.Sender = uint8(slices.Index(table.Acceptors, out.Packets[i].Addr))
			switch slot := h.Inst - uint32(from); {
			case slot == 0 && h.Sender == 2:
				h.Flags = wire.FlagTrimmed
			case slot < count-1 && (h.Sender != 1 || slot%2 == 0):
				h.Flags, h.VRound = wire.FlagVoted, rounds[h.Sender]
			}
			if random.IntN(3) > 0 {
				r.Take(&h, []byte{h.Sender}, &out)
			}
		}
		out.Reset()
	}
	votes, _ := r.Votes()
	for slot, vote := range votes[:count-1] {
		if want := 1 + slot%2; vote.Voters != 1<<want || vote.Value[0] != byte(want) || vote.Trimmed != (slot == 0) {
			t.Errorf("slot %d: %+v", slot, vote)
		}
	}
	if last := votes[count-1]; last.Voters != 0 {
		t.Errorf("the last slot has %+v", last)
	}
}
