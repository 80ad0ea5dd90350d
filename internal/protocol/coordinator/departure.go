package coordinator

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// leaveWithin bounds a handover, in failure timeouts.
	leaveWithin = 25
	// lingerBeats is how long a leader stays once it is replaced, to send proposers away with a Refusal.
	lingerBeats = 3
)

// departure hands a stopping switch's jobs over: first the leader's, then the coordinator's.
type departure struct {
	env *env
	// until is the beat at which it goes, or 0 if it stays.
	until uint64
	gone  bool
}

func (d *departure) leaving() bool { return d.until != 0 }

func (d *departure) begin(leads bool) {
	d.until = d.env.after(leaveWithin)
	if leads {
		d.env.log.Info("handing over before stopping")
	} else {
		d.until = d.env.beat
	}
}

// tick is told whether the switch still leads while another could, and whether it coordinates. A
// standby repeats its notice, so that the active coordinator moves the leader. The active one gives
// notice last, because its standbys then take over.
func (d *departure) tick(replaceable, active bool, out *packet.Outbox) {
	if !replaceable {
		d.until = min(d.until, d.env.beat+lingerBeats)
	}
	if d.gone = d.env.beat >= d.until; active && !d.gone {
		return
	}
	table, h := d.env.members, d.env.header(wire.LeaderState, 0)
	h.Flags = wire.FlagLeaving
	for _, peer := range table.Coordinators {
		if peer != table.Leaders[d.env.id] {
			out.Add(peer, h.Build(out))
		}
	}
}

// Leave hands the leader's job and the coordinator's over to other switches, and reports whether this
// one may stop now. The caller keeps the switch running and asks again. If nobody takes over, it says
// yes after 25 failure timeouts at the latest.
func (c *Coordinator) Leave() bool {
	if !c.departure.leaving() {
		c.departure.begin(c.leads())
	}
	return c.departure.gone
}

// leads reports whether this switch's own leader serves, as far as the coordinator knows.
func (c *Coordinator) leads() bool {
	if c.election.active {
		return c.herald.serving == int(c.env.id) && c.logs.majorityVotes()
	}
	return c.election.heardOfLeader(c.env.id)
}

func (c *Coordinator) depart(out *packet.Outbox) {
	self := int(c.env.id)
	c.controller.Leaving(self, c.env.beat)
	replaceable := c.leads() && (!c.election.active || c.controller.HasSuccessor(self, c.env.beat))
	c.departure.tick(replaceable, c.election.active, out)
}
