package proposer

import (
	"runtime"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	burstSize = 256
	// otherQueuesInterval is how often the queues that the loop cannot sleep on are polled while
	// calls are pending.
	otherQueuesInterval = 100 * time.Microsecond
)

// loop is the memory of the goroutine that moves a client's packets.
type loop struct {
	client *Client
	sender packet.Sender
	burst  [burstSize]packet.Packet
	out    packet.Outbox
}

func (c *Client) run() {
	defer close(c.stopped)
	l := &loop{client: c, sender: c.transport.Senders()[0]}
	c.loopErr = c.transport.Launch([]func(){func() {
		poll.Run(c.receivers[0], false, &c.stop, l.step)
		l.closeCore()
		l.sender.Send(l.out.Packets)
	}})
	// If the loop could not start, this is what fails the calls.
	l.closeCore()
}

func (l *loop) closeCore() {
	l.client.mutex.Lock()
	defer l.client.mutex.Unlock()
	l.client.core.Close(&l.out)
}

func (l *loop) step(now time.Duration) (worked bool, next time.Duration) {
	c := l.client
	for _, receiver := range c.receivers {
		if count := receiver.Receive(l.burst[:]); count > 0 {
			worked = true
			c.mutex.Lock()
			for _, in := range l.burst[:count] {
				c.core.Handle(now, in)
			}
			c.mutex.Unlock()
		}
	}

	c.mutex.Lock()
	next = c.core.Flush(now, &l.out)
	if len(c.receivers) > 1 && (c.core.Pending() > 0 || !c.core.Located()) {
		next = min(next, now+otherQueuesInterval)
	}
	if c.onLocated != nil && c.core.Located() {
		c.onLocated()
	}
	completed := c.completed
	c.submitted, c.completed = false, false
	c.mutex.Unlock()

	if len(l.out.Packets) > 0 {
		worked = true
		l.sender.Send(l.out.Packets)
		l.out.Reset()
	}
	if completed {
		// The callers just woken wait on this processor. Their next commands then leave together.
		runtime.Gosched()
	}
	return worked, next
}

// notifyLoop has the loop flush soon. The mutex is held.
func (c *Client) notifyLoop() {
	if !c.submitted {
		c.submitted = true
		c.wake()
	}
}

func (c *Client) wake() { c.receivers[0].Wake() }
