package iphost

import (
	"cmp"
	"math/bits"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// ViaKernel is the Port of a Route that leaves by the kernel socket.
const ViaKernel = -1

// Route is the way to one address. It fills one cache line.
type Route struct {
	to      packet.Addr
	Headers frame.Template
	Port    int8
}

const (
	cacheBits = 11
	cacheSize = 1 << cacheBits
	// goldenRatio spreads addresses that differ in a few bits over the whole cache.
	goldenRatio = 0x9e3779b97f4a7c15
)

// Router is one sender's cache of routes, an open-addressed table that starts afresh when half full.
// One goroutine at a time uses it.
type Router struct {
	routes     *[cacheSize]Route
	used       []uint16
	host       *Host
	generation uint64
}

// NewRouter makes an empty cache.
func (h *Host) NewRouter() *Router {
	return &Router{routes: new([cacheSize]Route), used: make([]uint16, 0, cacheSize/2), host: h}
}

// Refresh drops routes that may have changed. Call it before each burst.
func (r *Router) Refresh() {
	if generation := r.host.generation.Load(); generation != r.generation {
		r.generation = generation
		r.reset()
	}
}

func (r *Router) reset() {
	for _, slot := range r.used {
		r.routes[slot].to = 0
	}
	r.used = r.used[:0]
}

// Cached returns the way to an address if it is where Route would look first, and otherwise nil. It is
// small enough to be inlined.
func (r *Router) Cached(to packet.Addr) *Route {
	if route := &r.routes[firstSlot(to)]; route.to == to && to != 0 {
		return route
	}
	return nil
}

// Route returns the way for a datagram, valid until the next call. It returns nil when the host has
// dealt with the datagram instead: dropped it, or kept it and queued an ARP request on out.
func (r *Router) Route(datagram *packet.Packet, out Output) *Route {
	for slot := firstSlot(datagram.Addr); ; slot++ {
		route := &r.routes[slot%cacheSize]
		if route.to == 0 {
			return r.add(slot%cacheSize, datagram, out)
		}
		if route.to == datagram.Addr {
			return route
		}
	}
}

func firstSlot(to packet.Addr) uint64 { return uint64(to) * goldenRatio >> (64 - cacheBits) }

func (r *Router) add(slot uint64, datagram *packet.Packet, out Output) *Route {
	route, ok := r.host.route(*datagram, out)
	if !ok {
		return nil
	}
	if len(r.used) == cap(r.used) {
		r.reset()
		slot = firstSlot(route.to)
	}
	r.routes[slot], r.used = route, append(r.used, uint16(slot))
	return &r.routes[slot]
}

func (h *Host) route(datagram packet.Packet, out Output) (Route, bool) {
	to := datagram.Addr
	hop, ports := h.config.nextHop(to)
	if to.IP() == 0 || ports == 0 && !h.config.Kernel {
		return Route{}, h.drop(dropNoRoute)
	}
	if ports == 0 {
		return Route{to: to, Port: ViaKernel}, true
	}
	port, mac := bits.TrailingZeros32(uint32(ports)), h.config.Known[hop]
	if first := &h.config.Ports[port]; first.Memory && !first.shared() {
		mac = cmp.Or(mac, frame.Broadcast)
	} else if mac == 0 || ports != 1<<port {
		var ok bool
		if mac, port, ok = h.resolve(hop, ports, datagram, out); !ok {
			return Route{}, false
		}
	}
	return Route{to: to, Port: int8(port), Headers: h.template(port, mac, to, true)}, true
}

func (h *Host) template(index int, mac frame.MAC, to packet.Addr, mayOffload bool) frame.Template {
	port := &h.config.Ports[index]
	return frame.NewTemplate(frame.Ethernet{To: mac, From: port.MAC, VLAN: port.VLAN}, h.config.Addr, to, port.checksum(mayOffload))
}
