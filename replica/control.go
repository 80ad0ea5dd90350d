package replica

import (
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// control runs the engine's control loop. It blocks on disk and has no need for speed, so it is an
// ordinary goroutine that never spins.
type control struct {
	core    *engine.Engine
	bell    *poll.Bell
	from    []*link
	sender  packet.Sender
	hearing *hearing
	stop    atomic.Bool
}

// run returns after halt, or with the error that ends the replica.
func (c *control) run() error {
	var out packet.Outbox
	in := make([]packet.Packet, burstSize*len(c.from))
	for !c.stop.Load() {
		count := 0
		for _, source := range c.from {
			count += source.ring.Receive(in[count : count+burstSize])
		}
		c.hearing.note(poll.Now(), in[:count])
		next, err := c.core.Control(poll.Now(), in[:count], &out)
		flush(&out, c.sender)
		if err != nil {
			return err
		}
		if count < burstSize {
			c.bell.Wait(next - poll.Now())
		}
	}
	return nil
}

func (c *control) halt() {
	c.stop.Store(true)
	c.bell.Wake()
}
