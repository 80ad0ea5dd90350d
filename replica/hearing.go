package replica

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// leastSilence keeps a busy host from being taken for a deaf one.
const leastSilence = 2 * time.Second

// hearing follows which of the other replicas' packets arrive. Nobody else can tell that a replica
// is deaf, since its own reports go on leaving.
type hearing struct {
	peers []heardPeer
	limit time.Duration
}

type heardPeer struct {
	name    string
	address packet.Addr
	last    atomic.Int64
}

func newHearing(config *cluster.Config, self string, now time.Duration) *hearing {
	others := slices.DeleteFunc(slices.Clone(config.Replicas), func(r cluster.Replica) bool { return r.Name == self })
	h := &hearing{peers: make([]heardPeer, len(others)), limit: max(leastSilence, 4*config.FailureTimeout)}
	for i, other := range others {
		h.peers[i].name, h.peers[i].address = other.Name, packet.AddrFrom(other.Address)
		h.peers[i].last.Store(int64(now))
	}
	return h
}

func (h *hearing) note(now time.Duration, in []packet.Packet) {
	for _, p := range in {
		for i := range h.peers {
			if peer := &h.peers[i]; peer.address == p.Addr {
				peer.last.Store(int64(now))
			}
		}
	}
}

// unheard may be called by any goroutine.
func (h *hearing) unheard(now time.Duration) (names []string) {
	for i := range h.peers {
		if peer := &h.peers[i]; now-time.Duration(peer.last.Load()) > h.limit {
			names = append(names, peer.name)
		}
	}
	return names
}
