package engine

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Bounds on the answer to one LogRequest. The count doubles while answers arrive whole.
const (
	leastAsked  = 16
	mostAsked   = 4096
	answerBytes = 1 << 20
)

// catchUp is the state of reading a peer's recent log.
type catchUp struct {
	peer  int
	count uint64
	// from is the position last asked for, and deadline ends the wait for it, or is 0.
	from     uint64
	deadline time.Duration
	// stuck says that asking at from brought nothing, so that the acceptors are asked as well.
	stuck bool
	// gone is the peers that no longer keep position from. One of them is asked for a checkpoint at
	// checkpointAt, unless the acceptors or another peer have served by then.
	gone         members.Set
	checkpointAt time.Duration
}

// askPeer keeps one request going to a peer that is ahead. It returns the position below which the
// peers can be relied on, and when to call it again.
func (s *shard) askPeer(now time.Duration, lost uint64, out *packet.Outbox) (covered uint64, due time.Duration) {
	c, decided := &s.gaps.catchUp, s.learner.decided
	if decided != c.from {
		c.stuck, c.gone, c.checkpointAt = false, 0, 0
	}
	if c.deadline != 0 && now >= c.deadline {
		c.deadline, c.count = 0, c.count/2
		if decided == c.from {
			c.stuck, c.peer = true, c.peer+1
		}
	}
	peer, ahead := s.peerAhead(c.peer)
	if !ahead {
		return 0, Never
	}
	c.peer, covered = peer, s.peerApplied[peer].Load()
	if c.gone.Has(peer) && now >= c.checkpointAt {
		c.checkpointAt = now + s.config.FailureTimeout
		s.hooks.WantCheckpoint(peer)
	}
	if c.deadline == 0 {
		c.count = max(c.count, leastAsked)
		end := min(decided+c.count, covered, lost)
		for end > decided+1 && s.learner.undecided(end-1) == nil {
			end--
		}
		h := s.header(wire.LogRequest, s.index)
		h.SetPosition(decided)
		h.SetValuesWanted(uint32(end - decided))
		out.Add(s.members.Replicas[peer], h.Build(out))
		c.from, c.deadline = decided, now+s.config.Heartbeat
		s.events.Inc(peerRequest)
	}
	if c.stuck {
		covered = 0
	}
	return covered, c.deadline
}

// peerAhead returns the first peer, from start on, that has applied the first undecided position.
func (s *shard) peerAhead(start int) (peer int, found bool) {
	for i := range s.members.Replicas {
		peer = (start + i) % len(s.members.Replicas)
		if s.peerApplied[peer].Load() > s.learner.decided {
			return peer, true
		}
	}
	return 0, false
}

func (s *shard) onDecided(now time.Duration, h *wire.Header, value []byte) wire.Fault {
	c, position := &s.gaps.catchUp, h.Position()
	if len(value) > s.config.MaxValue {
		return wire.Oversized
	}
	if h.Flags&wire.FlagTrimmed != 0 {
		if position == c.from && position == s.learner.decided {
			if c.gone == 0 {
				c.checkpointAt = now + s.config.FailureTimeout
			}
			c.gone, c.stuck = c.gone.With(int(h.Sender)), true
		}
		return wire.OK
	}
	s.learner.adopt(position, value)
	if h.Flags&wire.FlagLast != 0 && position >= c.from && c.deadline != 0 {
		s.events.Add(peerValue, int(min(position+1-c.from, mostAsked)))
		c.deadline = 0
		if s.learner.decided > position {
			c.count = min(2*c.count, mostAsked)
		} else {
			c.count /= 2
		}
	}
	return wire.OK
}

// onLogRequest answers from the recent log. Between steps it holds only values that are stored.
func (s *shard) onLogRequest(h *wire.Header, out *packet.Outbox) {
	from, peer := h.Position(), s.members.Replicas[h.Sender]
	if from >= s.applied.Load() || s.fault.Load() != nil {
		return
	}
	answer := s.header(wire.Decided, s.index)
	end, sent := min(from+min(max(uint64(h.ValuesWanted()), 1), mostAsked), s.applied.Load()), 0
	kept := s.recent.read(from, func(position uint64, value []byte, lastInReach bool) bool {
		sent += wire.Size(len(value))
		last := lastInReach || position+1 == end || sent >= answerBytes
		if last {
			answer.Flags = wire.FlagLast
		}
		answer.SetPosition(position)
		out.Add(peer, answer.Build(out, value))
		return !last
	})
	if !kept {
		answer.Flags = wire.FlagTrimmed
		answer.SetPosition(from)
		out.Add(peer, answer.Build(out))
	}
}
