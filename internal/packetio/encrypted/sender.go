package encrypted

import (
	"sync"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// sendBytes ends a part of a burst, which bounds the memory for its ciphertext.
const sendBytes = 256 << 10

type sender struct {
	endpoint *endpoint
	queue    byte
	out      packet.Outbox
	unsent   []packet.Packet

	// mutex guards inner, which receivers also use, for handshakes.
	mutex sync.Mutex
	inner packet.Sender
}

func (s *sender) Send(burst []packet.Packet) {
	for len(burst) > 0 {
		burst = s.encrypt(burst)
		if len(s.unsent) > 0 {
			s.endpoint.sendWithoutChannel(s.queue, s.unsent, &s.out)
			s.unsent = s.unsent[:0]
		}
		s.transmit(&s.out)
	}
}

// encrypt moves the first messages of a burst to out or to unsent, and returns the others.
func (s *sender) encrypt(burst []packet.Packet) (rest []packet.Packet) {
	e := s.endpoint
	e.peers.RLock()
	defer e.peers.RUnlock()
	for size := 0; len(burst) > 0 && size < sendBytes; burst = burst[1:] {
		to, message := e.destination(burst[0].Addr), burst[0].Data
		size += len(message) + overhead
		if len(message) > e.room {
			e.events.Inc(messagesSplit)
		}
		number := uint64(lastNumber + 1)
		if c := e.peers.sendingTo(to); c != nil {
			number = c.send(s.queue, message, e.room, &s.out)
		}
		if number > lastNumber {
			s.unsent = append(s.unsent, packet.Packet{Addr: to, Data: message})
		} else if number > wornNumber {
			s.unsent = append(s.unsent, packet.Packet{Addr: to})
		}
	}
	return burst
}

// transmit empties out onto the network. Any goroutine may call it.
func (s *sender) transmit(out *packet.Outbox) {
	if len(out.Packets) > 0 {
		s.mutex.Lock()
		s.inner.Send(out.Packets)
		s.mutex.Unlock()
	}
	out.Reset()
}
