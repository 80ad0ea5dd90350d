package swpipeline

import (
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// longestValue is the most that any cluster file allows in a vote: what fits an mtu of 9000.
var longestValue = wire.MaxBody(9000)

// longVotes are the votes of one log that were cast before max_value was lowered, and exceed it.
//
// One of them may be the only record of a chosen value, so the acceptor keeps it like any other vote.
// Receivers drop a packet that carries it, which is a loss and so is safe. Usually the replicas have
// applied it already, and the window moves on. If not, the log waits there: see Obstruction.
type longVotes struct {
	// areas has the values by their slot's index, so it has at most ring_size entries.
	areas map[uint32][]byte
	// asked says that a host has asked for one of them, most recently for the instance wanted.
	asked  bool
	wanted uint32
}

// longArea returns the memory of a slot whose value exceeds max_value. Only replay makes such a slot.
func (a *acceptor) longArea(log *acceptorLog, s *slot) []byte {
	votes, index := &log.longVotes, s.inst&(a.ringSize-1)
	if votes.areas == nil {
		votes.areas = map[uint32][]byte{}
	}
	if len(votes.areas[index]) != int(s.length) {
		votes.areas[index] = make([]byte, s.length)
	}
	return votes.areas[index]
}

// noteAsked records that a host needs the vote in a slot.
func (a *acceptor) noteAsked(log *acceptorLog, s *slot) {
	if int(s.length) > a.maxValue {
		log.longVotes.asked, log.longVotes.wanted = true, s.inst
	}
}

// holdsLongVote reports whether a slot is in the window with a value that exceeds max_value.
func (a *acceptor) holdsLongVote(log *acceptorLog, s *slot) bool {
	return s.voted && s.inst-log.trim < a.ringSize && int(s.length) > a.maxValue
}

// longestVote returns the length of the longest vote in the window, if that exceeds max_value.
func (a *acceptor) longestVote(log *acceptorLog) (length int) {
	for index := range log.longVotes.areas {
		if s := &log.slots[index]; a.holdsLongVote(log, s) {
			length = max(length, int(s.length))
		}
	}
	return length
}

// Obstruction returns an error, with the remedy, while a host is waiting for a vote that is too
// long to deliver since max_value was lowered. Otherwise it returns nil.
func (s *Switch) Obstruction() error {
	blocked, longest := -1, 0
	for i := range s.acceptors {
		a := &s.acceptors[i]
		for index := range a.logs {
			log := &a.logs[index]
			if votes := &log.longVotes; votes.asked {
				if wanted := &log.slots[votes.wanted&(a.ringSize-1)]; a.holdsLongVote(log, wanted) {
					blocked = index
				}
			}
		}
	}
	if blocked < 0 {
		return nil
	}
	for i := range s.acceptors {
		for index := range s.acceptors[i].logs {
			longest = max(longest, s.acceptors[i].longestVote(&s.acceptors[i].logs[index]))
		}
	}
	return fmt.Errorf("log %d waits for a vote that no longer fits: values of up to %d bytes were in flight when the cluster stopped, "+
		"and max_value is now %d. Nothing is lost. Start every node with the earlier mtu and max_value, stop the clients, "+
		"wait until `ppaxos status` is healthy, and lower them again", blocked, longest, s.members.Limits.MaxValue)
}
