package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const (
	// smallestWindow is enough to notice the end of a silence, and little enough for many clients.
	smallestWindow = 2
	// uploadWindow lets a long command send enough fragments to be acknowledged.
	uploadWindow = 2 * wire.FragmentsPerAck
	// firstWindow is small because many clients may start at once. It doubles with each round trip.
	firstWindow = 4
	// A slow cluster looks like a long queue, so the window creeps up to queuedWindow even then.
	queuedWindow = 64
)

// congestion bounds a session's packets in flight. The window doubles each round trip up to the
// threshold and then grows by one; a loss or a busy leader cuts it.
type congestion struct {
	window, threshold int
	// credit counts answers towards the next step above the threshold.
	credit int
	// cutAt and filledAt are when the window was last cut and last full.
	cutAt, filledAt time.Duration
	// stalled says that nothing was answered since the last cut.
	stalled bool
}

func newCongestion() congestion {
	return congestion{window: firstWindow, threshold: wire.SessionWindow, cutAt: -1, filledAt: -1}
}

func (c *congestion) filled(now time.Duration) { c.filledAt = now }

// answered grows the window, if it held anything back since these packets were sent.
func (c *congestion) answered(packets int, sentAt time.Duration, queueing bool) {
	c.stalled = false
	if c.filledAt < sentAt || queueing && c.window >= queuedWindow {
		return
	}
	if c.window < c.threshold && !queueing {
		c.window += packets
	} else if c.credit += packets; c.credit >= c.window {
		c.window, c.credit = c.window+1, 0
	}
	c.window = min(c.window, wire.SessionWindow)
}

// lost cuts the window, once for all the packets that were in flight together.
func (c *congestion) lost(now, sentAt time.Duration) {
	if sentAt < c.cutAt {
		return
	}
	c.cutAt = now
	if c.stalled {
		// An outage says nothing about capacity, so the threshold stays for a quick return.
		c.window = smallestWindow
		return
	}
	c.window = max(c.window*2/3, smallestWindow)
	c.threshold, c.stalled = max(c.window, uploadWindow), true
}
