package replica

import (
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/ring"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Ring sizes in bytes. A data ring holds about 25,000 short votes: what arrives while a worker
// waits for a slow write.
const (
	dataRingSize    = 4 << 20
	controlRingSize = 256 << 10
)

// link is a ring from one loop to another. What does not fit is dropped like any lost packet: a
// producer that waited would hold up every other loop.
type link struct {
	name    string
	ring    *ring.Ring
	wake    func()
	dropped atomic.Uint64
	// unpublished belongs to the producer.
	unpublished bool
}

func (l *link) push(p packet.Packet) {
	if l.ring.Push(p) {
		l.unpublished = true
	} else {
		l.dropped.Add(1)
	}
}

func (l *link) publish() {
	if l.unpublished {
		l.unpublished = false
		l.ring.Publish()
		l.wake()
	}
}

// Send makes a link a packet.Sender.
func (l *link) Send(burst []packet.Packet) {
	for _, p := range burst {
		l.push(p)
	}
	l.publish()
}

// flush sends what an outbox holds and empties it.
func flush(out *packet.Outbox, sender packet.Sender) {
	if len(out.Packets) > 0 {
		sender.Send(out.Packets)
	}
	out.Reset()
}
