package sim

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// weather is the chance that each packet is lost, duplicated, or late by up to maxDelay.
type weather struct {
	loss, duplication, lateness float64
	maxDelay                    time.Duration
	// only, unless zero, is the one type of message that suffers.
	only wire.Type
}

// network carries packets between hosts. Even in calm weather it reorders a few.
type network struct {
	world   *world
	hosts   map[packet.Addr]*host
	weather weather
	// intercept, if set, sees each packet first and takes those for which it returns true.
	intercept func(*flight) bool
	spare     []*flight
}

// flight is a packet on its way.
type flight struct {
	from, to *host
	header   wire.Header
	data     []byte
}

const (
	leastLatency = 50 * time.Microsecond
	jitter       = 100 * time.Microsecond
)

// send empties an outbox into the network.
func (n *network) send(from *host, out *packet.Outbox) {
	w := n.world
	// A burst keeps its order, as on a real link. It leaves once an fsync that blocks its host is over.
	latency := max(0, from.pausedUntil-w.now) + leastLatency + w.upTo(jitter)
	var previous []byte
	var h wire.Header
	for _, p := range out.Packets {
		if len(previous) == 0 || &previous[0] != &p.Data[0] {
			if fault := w.members.Limits.Parse(&h, p.Data); fault != wire.OK {
				w.failf("%s sent a packet that is counted as %s", from.name, wire.FaultNames[fault])
				break
			}
			previous = p.Data
			w.referee.observe(from, &h, h.Value(p.Data))
		}
		to := n.hosts[p.Addr]
		if to == nil {
			w.failf("%s sent %v to %v, where nobody is", from.name, h.Type, p.Addr)
			break
		}
		if to.admits(from, p.Addr) && (!to.dropsRequests || h.Type != wire.Request) {
			n.launch(n.newFlight(from, to, &h, p.Data), latency)
		}
	}
	out.Reset()
}

func (n *network) launch(f *flight, latency time.Duration) {
	w, sky := n.world, &n.weather
	if w.trace != nil {
		w.tracePacket(f)
	}
	if n.intercept != nil && n.intercept(f) {
		return
	}
	if f.from == f.to {
		w.schedule(max(w.now, f.from.pausedUntil), f)
		return
	}
	exposed := sky.only == 0 || sky.only == f.header.Type
	if f.from.cutOff&(1<<f.to.index) != 0 || exposed && w.chance(sky.loss) {
		n.recycle(f)
		return
	}
	if exposed && w.chance(sky.duplication) {
		w.schedule(w.now+latency+w.upTo(sky.maxDelay), n.newFlight(f.from, f.to, &f.header, f.data))
	}
	if exposed && w.chance(sky.lateness) {
		latency += w.upTo(sky.maxDelay)
	}
	w.schedule(w.now+latency, f)
}

func (n *network) newFlight(from, to *host, h *wire.Header, data []byte) *flight {
	var f *flight
	if last := len(n.spare) - 1; last >= 0 {
		f, n.spare = n.spare[last], n.spare[:last]
	} else {
		f = new(flight)
	}
	f.from, f.to, f.header, f.data = from, to, *h, append(f.data[:0], data...)
	return f
}

// recycle spoils the bytes, which shows up any code that keeps a packet past its burst.
func (n *network) recycle(f *flight) {
	clear(f.data)
	n.spare = append(n.spare, f)
}

func (f *flight) run() { f.to.receive(f) }
