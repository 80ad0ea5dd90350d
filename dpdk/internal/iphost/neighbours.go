package iphost

import (
	"bytes"
	"time"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	maxNeighbours = 4096
	// Datagrams wait for an ARP reply, within these bounds and for at most resolveTimeout.
	maxHeldEach    = 128
	maxHeld        = 2048
	resolveTimeout = time.Second
	// A neighbour that is in use is asked again after staleAge. Any is forgotten after expiryAge.
	staleAge  = 5 * time.Second
	expiryAge = 8 * time.Second
	// evictionSample is the number of entries among which a full table drops the oldest.
	evictionSample = 8
)

type neighbour struct {
	// mac is zero until the neighbour has answered.
	mac  frame.MAC
	port int
	// since is when it last answered, or else when it was first asked.
	since time.Duration
	stale bool
	// asking has the ports on which each tick asks for it.
	asking portSet
	held   []packet.Packet
}

// resolve returns where a next hop is. If that is not known, it asks, and keeps the datagram until
// the answer comes.
func (h *Host) resolve(ip uint32, ports portSet, datagram packet.Packet, out Output) (frame.MAC, int, bool) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	n := h.neighbours[ip]
	if n == nil {
		n = h.addNeighbour(ip)
		h.ask(ip, ports, out)
	}
	if n.mac == 0 || n.stale {
		n.asking = ports
	}
	if n.mac != 0 {
		return n.mac, n.port, true
	}
	if len(n.held) < maxHeldEach && h.held < maxHeld {
		n.held = append(n.held, packet.Packet{Addr: datagram.Addr, Data: bytes.Clone(datagram.Data)})
		h.held++
	} else {
		h.events.Inc(dropUnresolved)
	}
	return 0, 0, false
}

// learn records a station's address. As in RFC 826, only one that addresses this host is added.
func (h *Host) learn(ip uint32, mac frame.MAC, port int, add bool, out Output) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	n := h.neighbours[ip]
	if n == nil {
		if !add {
			return
		}
		n = h.addNeighbour(ip)
	}
	if n.mac != 0 && (n.mac != mac || n.port != port) {
		h.generation.Add(1)
	}
	held := n.held
	h.held -= len(held)
	*n = neighbour{mac: mac, port: port, since: h.now}
	for _, datagram := range held {
		if buffer := out.Buffer(); buffer != nil {
			headers := h.template(port, mac, datagram.Addr, false)
			out.Queue(port, headers.Write(buffer, datagram.Data))
		}
	}
	if len(held) > 0 {
		// Flushing under the lock keeps these ahead of the datagrams that senders route from now on.
		out.Flush()
	}
}

func (h *Host) addNeighbour(ip uint32) *neighbour {
	if len(h.neighbours) >= maxNeighbours {
		var oldest *neighbour
		var oldestIP uint32
		sampled := 0
		for other, n := range h.neighbours {
			if oldest == nil || n.since < oldest.since {
				oldest, oldestIP = n, other
			}
			if sampled++; sampled == evictionSample {
				break
			}
		}
		h.forget(oldestIP, oldest)
		h.events.Inc(neighboursEvicted)
	}
	n := &neighbour{since: h.now}
	h.neighbours[ip] = n
	return n
}

func (h *Host) forget(ip uint32, n *neighbour) {
	delete(h.neighbours, ip)
	h.held -= len(n.held)
	h.events.Add(dropUnresolved, len(n.held))
	if n.mac != 0 {
		h.generation.Add(1)
	}
}

func (h *Host) ageNeighbours(out Output) {
	for ip, n := range h.neighbours {
		switch age := h.now - n.since; {
		case age >= expiryAge || n.mac == 0 && age >= resolveTimeout:
			h.forget(ip, n)
		case age >= staleAge && !n.stale:
			// Senders now look it up again, which shows whether it is still in use.
			n.stale = true
			h.generation.Add(1)
		default:
			h.ask(ip, n.asking, out)
		}
	}
}
