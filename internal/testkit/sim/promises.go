package sim

import (
	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// The referee's checks of what hosts may conclude from earlier answers. Breaking one of these rules
// loses data only after several more faults, which random runs seldom line up.

// scope is one log in one epoch.
type scope struct{ epoch, log uint32 }

// shown is the most that each node has shown in a scope, in any of its lives.
type shown struct {
	leaderRounds [cluster.MaxAcceptors]uint32
	durable      [cluster.MaxReplicas]uint64
}

func (r *referee) shownIn(epoch uint32, log int) *shown {
	key := scope{epoch, uint32(log)}
	if r.shown[key] == nil {
		r.shown[key] = &shown{}
	}
	return r.shown[key]
}

func (r *referee) onPromise(h *wire.Header) {
	known := &r.shownIn(h.Epoch, int(h.Log)).leaderRounds[h.Sender]
	*known = max(*known, h.Promise.Leader(), h.Round.Leader())
}

// requireRegistered checks that a majority has reached a leader round, which readmission relies on.
func (r *referee) requireRegistered(from *host, h *wire.Header, leaderRound uint32) {
	reached := 0
	for _, round := range r.shownIn(h.Epoch, int(h.Log)).leaderRounds[:len(r.members.Acceptors)] {
		if round >= leaderRound {
			reached++
		}
	}
	if reached < r.members.AcceptorQuorum() {
		r.world.failf("readmission: %s uses round %#x before a majority has shown leader round %d", from.name, h.Round, leaderRound)
	}
}

// requireKept checks that a replica which counts holds all that it has ever reported, because an old
// report may still be moving the trim point.
func (r *referee) requireKept(from *host, h *wire.Header, log int, durable uint64) {
	reported := &r.shownIn(h.Epoch, log).durable[h.Sender]
	if durable < *reported {
		r.world.failf("durability: %s counts with %d of log %d, after reporting %d", from.name, durable, log, *reported)
	}
	*reported = durable
}
