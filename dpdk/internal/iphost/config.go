// Package iphost makes a node's Ethernet ports behave as one IPv4 host: it picks the port and next
// hop for each datagram, answers and resolves ARP, answers ping, and bridges other traffic. It has no
// devices, clocks or goroutines.
package iphost

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Config describes a host.
type Config struct {
	// Addr is the source of every datagram. Those for Aliases are received as well.
	Addr    packet.Addr
	Aliases []packet.Addr
	// Ports has at most 32 entries.
	Ports []Port
	// Known has the Ethernet addresses that need no ARP, by IP address.
	Known map[uint32]frame.MAC
	// Bridge forwards other stations' frames among the ports without Peers that share a VLAN and Network.
	Bridge bool
	// Kernel says that the node also has a kernel socket, for the addresses that no port reaches.
	Kernel bool
}

// Port describes one Ethernet port.
type Port struct {
	MAC  frame.MAC
	VLAN uint16
	// Peers are the only addresses that the port reaches, unless there are none.
	Peers   []packet.Addr
	Network netip.Prefix
	Gateway netip.Addr
	// Memory marks a link in shared memory. Nothing can corrupt its frames, so they carry no UDP
	// checksum; and it has one other end, so its Peers need no ARP.
	Memory bool
	// Virtual marks a device of the kernel's, which delivers local packets with unfinished checksums.
	Virtual bool
	// SumsChecksums says that the device computes the UDP checksum of a frame that asks for it.
	SumsChecksums bool
}

// Output takes the frames that a host sends.
type Output interface {
	// Buffer returns room for a frame of any size that the ports carry, or nil if there is none.
	Buffer() []byte
	// Queue sends the first size bytes of the last Buffer on a port.
	Queue(port, size int)
	// Flush hands the queued frames to their devices.
	Flush()
}

// portSet has one bit for each port.
type portSet uint32

func (c *Config) portsWhere(match func(*Port) bool) (set portSet) {
	for i := range c.Ports {
		if match(&c.Ports[i]) {
			set |= 1 << i
		}
	}
	return set
}

func (p *Port) shared() bool { return len(p.Peers) == 0 }

func (p *Port) check(verified bool) frame.Check {
	switch {
	case verified:
		return frame.Verified
	case p.Virtual:
		return frame.MaybeUnfinished
	}
	return frame.Strict
}

// checksum returns who computes the UDP checksum. Only a caller that can ask the device may offload it.
func (p *Port) checksum(mayOffload bool) frame.Checksum {
	switch {
	case p.Memory:
		return frame.NoChecksum
	case p.SumsChecksums && mayOffload:
		return frame.ByDevice
	}
	return frame.BySoftware
}

func (p *Port) onNetwork(ip uint32) bool {
	return p.shared() && p.Network.Contains(packet.MakeAddr(ip, 0).AddrPort().Addr())
}

func (p *Port) unbounded() bool { return p.shared() && !p.Network.IsValid() }

// hears reports whether a station with the IP address may be on the port's link.
func (p *Port) hears(ip uint32) bool {
	return p.onNetwork(ip) || p.unbounded() ||
		slices.ContainsFunc(p.Peers, func(peer packet.Addr) bool { return peer.IP() == ip })
}

const loopbackNetwork = 127

// nextHop returns the station to which datagrams for an address go, and the ports on which it may be.
func (c *Config) nextHop(to packet.Addr) (ip uint32, ports portSet) {
	ip = to.IP()
	if ports = c.portsWhere(func(p *Port) bool { return slices.Contains(p.Peers, to) }); ports != 0 {
		return ip, ports
	}
	if c.Kernel && ip>>24 == loopbackNetwork {
		return ip, 0
	}
	if ports = c.portsWhere(func(p *Port) bool { return p.onNetwork(ip) }); ports != 0 {
		return ip, ports
	}
	for i := range c.Ports {
		if gateway := c.Ports[i].Gateway; gateway.Is4() && c.Ports[i].shared() {
			octets := gateway.As4()
			return binary.BigEndian.Uint32(octets[:]), 1 << i
		}
	}
	return ip, c.portsWhere((*Port).unbounded)
}

// BridgedWith returns the ports to which a port's frames may be forwarded, one bit each.
func (c *Config) BridgedWith(port int) uint32 {
	from := &c.Ports[port]
	if !c.Bridge || !from.shared() {
		return 0
	}
	same := c.portsWhere(func(p *Port) bool { return p.shared() && p.VLAN == from.VLAN && p.Network == from.Network })
	return uint32(same) &^ (1 << port)
}
