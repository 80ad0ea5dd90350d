package clientcore

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// After roundsBeforeDetour silent retry delays, requests take another way.
	roundsBeforeDetour = 2
	// wayProbeDelays is the number of retry delays between tests of a way that was given up.
	wayProbeDelays = 4
)

// A probe of a way is a ping that belongs to no session. Its Seq says which way it took.
const (
	probeOfReservedAddress uint32 = iota
	probeOfLeader
)

// way is how Requests get to the leader. In order of preference: by the reserved address, if the
// cluster has one; straight; or by a relay, which is another software leader that passes them on.
type way struct {
	// bypassed says that the reserved address has been given up.
	bypassed bool
	// relay is zero unless one is in use.
	relay packet.Addr
	// probeAt is when the better ways are next tested.
	probeAt time.Duration
}

// hop is where a Request is sent first, and with which flags.
type hop struct {
	to    packet.Addr
	flags wire.Flags
}

func (w *way) firstHop(table *members.Table, leader int) hop {
	switch {
	case w.relay != 0:
		return hop{w.relay, wire.FlagRouted}
	case table.LeaderAddress != 0 && !w.bypassed:
		return hop{table.LeaderAddress, wire.FlagRouted}
	}
	return hop{to: table.Leaders[leader]}
}

// nextRelay returns the relay to try after the present way has been silent, or zero for none. A leader
// that answers ECHO is in reach, so its silence is not the way's fault.
func (w *way) nextRelay(table *members.Table, leader int, s *scout) packet.Addr {
	if s.answeredLast(table.Leaders[leader]) {
		return 0
	}
	candidates := table.Coordinators
	present := slices.Index(candidates, w.relay)
	for i := range candidates {
		if next := candidates[(present+1+i)%len(candidates)]; s.answeredLast(next) {
			return next
		}
	}
	return 0
}

// takeProbeAnswer returns to the way that a probe took, and reports whether that is a change.
func (w *way) takeProbeAnswer(probe uint32) bool {
	before := *w
	if w.relay = 0; probe == probeOfReservedAddress {
		w.bypassed = false
	}
	return *w != before
}
