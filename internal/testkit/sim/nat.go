package sim

import (
	"net/netip"
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// nat translates one client's address, and lets in only what answers a packet that went out lately.
type nat struct {
	client *host
	// perDestination gives each node another outside port to see.
	perDestination bool
	// lifetime is how long a mapping outlasts its last outgoing packet.
	lifetime time.Duration
	// mappings is by destination, and latest is the one that was last used.
	mappings map[*host]mapping
	latest   mapping
}

type mapping struct {
	outside packet.Addr
	until   time.Duration
}

// outsideOfClientNetworks is a container's own address, which the cluster does not serve.
var outsideOfClientNetworks = packet.AddrFrom(netip.MustParseAddrPort("172.17.0.2:7400"))

// moveBehindNAT restarts a client there. With listed set, its own address is in the client networks too.
func (c *client) moveBehindNAT(perDestination, listed bool, lifetime time.Duration) {
	c.world.tracef("%s moves behind NAT: per destination %v, listed %v, lifetime %v", c.name, perDestination, listed, lifetime)
	c.kill()
	c.nat = &nat{client: c.host, perDestination: perDestination, lifetime: lifetime, mappings: map[*host]mapping{}}
	if c.self = outsideOfClientNetworks; listed {
		c.self = c.addr
	}
	c.boot()
}

// addressSeenBy returns the source of the host's packets at another.
func (h *host) addressSeenBy(to *host) packet.Addr {
	if h.nat == nil {
		return h.addr
	}
	return h.nat.translate(to)
}

func (n *nat) translate(to *host) packet.Addr {
	w, m := n.client.world, n.latest
	if n.perDestination {
		m = n.mappings[to]
	}
	if w.now >= m.until {
		w.count("nat_mappings")
		m.outside = packet.MakeAddr(n.client.addr.IP(), uint16(10000+w.counters["sim.nat_mappings"]))
		w.network.hosts[m.outside] = n.client
	}
	m.until = w.now + n.lifetime
	n.mappings[to], n.latest = m, m
	return m.outside
}

// admits reports whether a packet for one of the host's addresses gets past its NAT, if it has one.
func (h *host) admits(from *host, addr packet.Addr) bool {
	return h.nat == nil || h.nat.mappings[from].outside == addr && h.world.now < h.nat.mappings[from].until
}

// forget drops every mapping, as a NAT does when it restarts.
func (n *nat) forget() {
	clear(n.mappings)
	n.latest = mapping{}
}

// troubleNAT moves a client behind NAT for the rest of the run, or has its NAT forget it.
func (n *nemesis) troubleNAT() {
	if c := pick(n.random, n.clients...); c.nat == nil {
		c.moveBehindNAT(n.chance(0.5), n.chance(0.5), pick(n.random, 300*time.Millisecond, time.Minute))
	} else {
		c.nat.forget()
	}
}
