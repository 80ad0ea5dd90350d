package learning

import (
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// window counts the votes for one ring of positions from next on.
type window struct {
	slots  []slot
	quorum int
	// next is the first position not applied, and decided the first one from there not decided.
	next, decided uint64
	// lastDecided is past the highest decided position; horizon is past the highest known to be in use.
	lastDecided, horizon uint64
	buffers              valueBuffers
}

// slot holds the highest-round vote seen for a position. Any value voted in a round at or above a
// chosen one's is the chosen value, so lower rounds can be forgotten.
type slot struct {
	value   []byte
	round   wire.Round
	voters  members.Set
	decided bool
	// repair is the index of the slot's repair plus one, or 0.
	repair uint16
}

func (w *window) slot(position uint64) *slot { return &w.slots[position&uint64(len(w.slots)-1)] }

func (w *window) end() uint64 { return w.next + uint64(len(w.slots)) }

// undecided returns the slot of a position that is in the ring and not decided, else nil.
func (w *window) undecided(position uint64) *slot {
	if position < w.decided || position >= w.end() {
		return nil
	}
	if s := w.slot(position); !s.decided {
		return s
	}
	return nil
}

// vote counts a vote for each of voters. A quorum is distinct acceptors in one round.
func (w *window) vote(position uint64, voters members.Set, round wire.Round, value []byte) {
	w.horizon = max(w.horizon, position+1)
	s := w.undecided(position)
	if s == nil || s.voters != 0 && round < s.round {
		return
	}
	if s.voters == 0 || round > s.round {
		s.value, s.round, s.voters = w.buffers.replace(s.value, value), round, 0
	}
	s.voters |= voters
	if s.voters.Count() >= w.quorum {
		w.decide(position, s)
	}
}

// adopt takes a value that a peer has applied.
func (w *window) adopt(position uint64, value []byte) {
	if s := w.undecided(position); s != nil {
		s.value = w.buffers.replace(s.value, value)
		w.horizon = max(w.horizon, position+1)
		w.decide(position, s)
	}
}

func (w *window) decide(position uint64, s *slot) {
	s.decided = true
	w.lastDecided = max(w.lastDecided, position+1)
	for w.decided < w.end() && w.slot(w.decided).decided {
		w.decided++
	}
}

// pop forgets the value at next, once it is applied.
func (w *window) pop() {
	invariant.Check(w.next < w.decided, "only a decided value is applied")
	s := w.slot(w.next)
	w.buffers.release(s.value)
	*s = slot{}
	w.next++
}

func (w *window) reset(next uint64) {
	for i := range w.slots {
		w.buffers.release(w.slots[i].value)
	}
	clear(w.slots)
	w.next, w.decided, w.lastDecided, w.horizon = next, next, next, next
}

// valueBuffers hands out the buffer freed last, which is the one most likely in the cache. It holds
// at most a ring of buffers of each size.
type valueBuffers struct {
	maxValue    int
	short, long [][]byte
}

func (v *valueBuffers) class(size int) (free *[][]byte, capacity int) {
	if size <= wire.SwitchValueSize {
		return &v.short, wire.SwitchValueSize
	}
	return &v.long, v.maxValue
}

// replace frees old and returns a copy of value.
func (v *valueBuffers) replace(old, value []byte) []byte {
	v.release(old)
	free, capacity := v.class(len(value))
	if len(*free) == 0 {
		return append(make([]byte, 0, capacity), value...)
	}
	buffer := (*free)[len(*free)-1]
	*free = (*free)[:len(*free)-1]
	return append(buffer, value...)
}

func (v *valueBuffers) release(buffer []byte) {
	if buffer != nil {
		free, _ := v.class(cap(buffer))
		*free = append(*free, buffer[:0])
	}
}
