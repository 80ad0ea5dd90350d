package learning

import (
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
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
	link   *link
	window *window
	peers  *PeerProgress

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

// ask keeps one request going to a peer that is ahead. It returns the position below which the
// peers can be relied on, and when to call it again.
func (c *catchUp) ask(now time.Duration, lost uint64, out *packet.Outbox) (covered uint64, due time.Duration) {
	decided := c.window.decided
	if decided != c.from {
		c.stuck, c.gone, c.checkpointAt = false, 0, 0
	}
	if c.deadline != 0 && now >= c.deadline {
		c.deadline, c.count = 0, c.count/2
		if decided == c.from {
			c.stuck, c.peer = true, c.peer+1
		}
	}
	peer, ahead := c.peerAhead(c.peer)
	if !ahead {
		return 0, never
	}
	c.peer, covered = peer, c.peers.Applied(peer)
	if c.gone.Has(peer) && now >= c.checkpointAt {
		c.checkpointAt = now + c.link.Cluster.FailureTimeout
		c.link.WantCheckpoint(peer)
	}
	if c.deadline == 0 {
		c.count = max(c.count, leastAsked)
		end := min(decided+c.count, covered, lost)
		for end > decided+1 && c.window.undecided(end-1) == nil {
			end--
		}
		h := c.link.header(wire.LogRequest)
		h.SetPosition(decided)
		h.SetValuesWanted(uint32(end - decided))
		out.Add(c.link.Members.Replicas[peer], h.Build(out))
		c.from, c.deadline = decided, now+c.link.Cluster.Heartbeat
		c.link.events.Inc(peerRequest)
	}
	if c.stuck {
		covered = 0
	}
	return covered, c.deadline
}

// peerAhead returns the first peer, from start on, that has applied the first undecided position.
func (c *catchUp) peerAhead(start int) (peer int, found bool) {
	for i := range c.link.Members.Replicas {
		peer = (start + i) % len(c.link.Members.Replicas)
		if c.peers.Applied(peer) > c.window.decided {
			return peer, true
		}
	}
	return 0, false
}

func (c *catchUp) onDecided(now time.Duration, h *wire.Header, value []byte) wire.Fault {
	position := h.Position()
	if len(value) > c.link.Cluster.MaxValue {
		return wire.Oversized
	}
	if h.Flags&wire.FlagTrimmed != 0 {
		if position == c.from && position == c.window.decided {
			if c.gone == 0 {
				c.checkpointAt = now + c.link.Cluster.FailureTimeout
			}
			c.gone, c.stuck = c.gone.With(int(h.Sender)), true
		}
		return wire.OK
	}
	c.window.adopt(position, value)
	if h.Flags&wire.FlagLast != 0 && position >= c.from && c.deadline != 0 {
		c.link.events.Add(peerValue, int(min(position+1-c.from, mostAsked)))
		c.deadline = 0
		if c.window.decided > position {
			c.count = min(2*c.count, mostAsked)
		} else {
			c.count /= 2
		}
	}
	return wire.OK
}

func (c *catchUp) reset() { *c = catchUp{link: c.link, window: c.window, peers: c.peers} }

// PeerProgress is how far each peer has reported to have applied a log. Any goroutine may use it.
type PeerProgress struct {
	applied [cluster.MaxReplicas]atomic.Uint64
}

// Applied returns the peer's first position not applied, or 0 if that is not known.
func (p *PeerProgress) Applied(peer int) uint64 { return p.applied[peer].Load() }

// Set notes a report. With 0 it forgets the peer.
func (p *PeerProgress) Set(peer int, applied uint64) { p.applied[peer].Store(applied) }
