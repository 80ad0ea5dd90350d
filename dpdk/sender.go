//go:build cgo

package dpdk

import (
	"math/bits"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/iphost"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// output is one goroutine's way to all the ports. It is an iphost.Output.
type output struct {
	batch rte.TxBatch
	// queues and ports are indexed by port, as are the bits of the sets below.
	queues []*txQueue
	ports  portEvents
	events counters.Set[sendEvent]
	// unsignalled has the memif ports with new frames, and claimed those whose peer was seen asleep.
	unsignalled, claimed uint32
}

// newOutput makes the output of the given number. Outputs share queues as little as the ports allow.
func newOutput(ports []*port, pool *rte.Pool, number int) *output {
	o := &output{
		batch: rte.NewTxBatch(pool), ports: newPortEvents(len(ports)), events: counters.New[sendEvent](sendEventNames),
	}
	for _, p := range ports {
		queue := number % len(p.tx)
		o.batch.Connect(p.index, p.eth, queue)
		o.queues = append(o.queues, p.tx[queue])
	}
	return o
}

func (o *output) Buffer() []byte {
	if buffer := o.batch.Buffer(); buffer != nil {
		return buffer
	}
	o.transmit()
	buffer := o.batch.Buffer()
	if buffer == nil {
		o.events.Inc(dropNoMbuf)
	}
	return buffer
}

func (o *output) Queue(port, size int) { o.batch.Queue(port, size, 0) }

func (o *output) Flush() {
	if o.batch.Lanes() != 0 {
		o.transmit()
	}
	if o.unsignalled != 0 {
		o.signal()
	}
}

// transmit holds the queues' locks, taken in the order of the ports, for one call into DPDK.
func (o *output) transmit() {
	lanes, open := o.batch.Lanes(), uint32(0)
	for rest := lanes; rest != 0; rest &= rest - 1 {
		port := bits.TrailingZeros32(rest)
		queue := o.queues[port]
		queue.Lock()
		if queue.open {
			open |= 1 << port
		}
		if queue.ring != nil {
			o.unsignalled |= 1 << port
			if queue.ring.Claim() {
				o.claimed |= 1 << port
			}
		}
	}
	o.batch.Transmit(open)
	for rest := lanes; rest != 0; rest &= rest - 1 {
		port := bits.TrailingZeros32(rest)
		o.queues[port].Unlock()
		sent, dropped := o.batch.Outcome(port)
		o.ports[port].Add(txFrames, sent)
		switch {
		case dropped == 0:
		case open>>port&1 == 0:
			o.ports[port].Add(dropLinkDown, dropped)
		default:
			o.ports[port].Add(dropTXFull, dropped)
		}
	}
}

// signal wakes the memif peers that sleep. It comes after the whole burst, because a peer that wakes
// may take this core. The second Claim finds a peer that fell asleep while the frames were written.
func (o *output) signal() {
	for rest := o.unsignalled; rest != 0; rest &= rest - 1 {
		port := bits.TrailingZeros32(rest)
		queue := o.queues[port]
		queue.Lock()
		if queue.ring != nil && (queue.ring.Claim() || o.claimed>>port&1 != 0) {
			queue.ring.Signal()
		}
		queue.Unlock()
	}
	o.unsignalled, o.claimed = 0, 0
}

// sender frames packets straight into mbufs.
type sender struct {
	out        *output
	router     *iphost.Router
	maxPayload int
	// kernel takes the packets that no port reaches, which viaKernel collects.
	kernel    packet.Sender
	viaKernel []packet.Packet
}

func (s *sender) Send(burst []packet.Packet) {
	s.Queue(burst)
	s.out.Flush()
}

// Queue copies packets as Send does, but need not transmit them or wake a peer before the next Send.
func (s *sender) Queue(burst []packet.Packet) {
	s.router.Refresh()
	out := s.out
	for i := range burst {
		next := &burst[i]
		if len(next.Data) > s.maxPayload {
			out.events.Inc(dropOversized)
			continue
		}
		route := s.router.Cached(next.Addr)
		if route == nil {
			route = s.router.Route(next, out)
		}
		switch {
		case route == nil:
		case route.Port == iphost.ViaKernel:
			s.viaKernel = append(s.viaKernel, *next)
		default:
			// The batch's own method is inlined, and seldom fails.
			buffer := out.batch.Buffer()
			if buffer == nil {
				buffer = out.Buffer()
			}
			if buffer != nil {
				out.batch.Queue(int(route.Port), route.Headers.Write(buffer, next.Data), route.Headers.OffloadAt())
			}
		}
	}
	if len(s.viaKernel) > 0 {
		s.kernel.Send(s.viaKernel)
		s.viaKernel = s.viaKernel[:0]
	}
}
