package clientcore

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// crowd is a number of clients at a cluster that serves one request at a time, in order, and drops none.
type crowd struct {
	rigs           []*rig
	queue          []queued
	served, copies int
}

type queued struct {
	from *rig
	message
}

const crowdTick = 5 * time.Millisecond

func newCrowd(t *testing.T, clients int, adjust ...func(*Config)) *crowd {
	c := &crowd{}
	for range clients {
		c.rigs = append(c.rigs, newRig(t, adjust...))
	}
	return c
}

// run keeps a number of each client's commands pending, and serves perTick requests in each tick.
func (c *crowd) run(duration time.Duration, pending, perTick int) {
	command := noise(64)
	for range duration / crowdTick {
		for _, r := range c.rigs {
			for r.Pending() < pending {
				r.submit(command)
			}
			for _, sent := range r.after(crowdTick).flush() {
				c.queue = append(c.queue, queued{r, sent})
			}
		}
		count := min(perTick, len(c.queue))
		for _, next := range c.queue[:count] {
			if c.served++; next.Retry {
				c.copies++
			}
			if next.Kind == wire.KindRegister {
				next.from.reply(0, next.message, wire.ReplyHead{Status: wire.StatusRegistered, Session: sessionID}, nil)
			} else {
				next.from.echo(next.message)
			}
		}
		c.queue = c.queue[count:]
	}
}

// The queue grows to forty retry delays, and the clients' copies must not crowd out their commands.
func TestACrowdOfClientsDoesNotSwampASlowCluster(t *testing.T) {
	const clients, perTick, ticks = 200, 10, 1000
	c := newCrowd(t, clients)
	c.run(ticks*crowdTick, 100, perTick)
	if c.served != ticks*perTick || c.copies > c.served/5 || len(c.queue) > clients*firstWindow*2 {
		t.Errorf("%d of %d requests were copies, and %d still wait", c.copies, c.served, len(c.queue))
	}
}

// The shortest round trip expires six times, and each time is measured again through the queue.
func TestALongOverloadDoesNotLengthenTheQueue(t *testing.T) {
	const perTick = 10
	for _, clients := range []int{1, 8} {
		c := newCrowd(t, clients, unbatched)
		for range 6 {
			c.run(shortestMemory*retryDelay, wire.SessionWindow, perTick)
			// Windows that double can overshoot by that much, and each may reach queuedWindow.
			if most := int(4*longestQueue*retryDelay/crowdTick)*perTick + clients*queuedWindow; len(c.queue) > most {
				t.Fatalf("%d requests of %d clients wait, want at most %d", len(c.queue), clients, most)
			}
		}
	}
}
