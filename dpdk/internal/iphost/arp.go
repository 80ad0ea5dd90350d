package iphost

import (
	"math/bits"
	"slices"

	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func (h *Host) owns(ip uint32) bool {
	return ip == h.config.Addr.IP() ||
		slices.ContainsFunc(h.config.Aliases, func(alias packet.Addr) bool { return alias.IP() == ip })
}

func (h *Host) isOwnMAC(mac frame.MAC) bool {
	return h.config.portsWhere(func(p *Port) bool { return p.MAC == mac }) != 0
}

func (h *Host) inputARP(index int, payload []byte, out Output) {
	port := &h.config.Ports[index]
	var arp frame.ARP
	switch {
	case !arp.Get(payload) || arp.SenderMAC == 0 || arp.SenderMAC.IsGroup():
		h.events.Inc(dropMalformed)
		return
	case h.isOwnMAC(arp.SenderMAC):
		// Two ports on one network hear each other.
		return
	case arp.SenderIP == h.config.Addr.IP():
		h.events.Inc(dropAddressConflict)
		return
	}
	forUs := h.owns(arp.TargetIP)
	if forUs && !arp.Reply && arp.SenderIP != arp.TargetIP {
		reply := frame.ARP{
			Reply: true, SenderMAC: port.MAC, SenderIP: arp.TargetIP, TargetMAC: arp.SenderMAC, TargetIP: arp.SenderIP,
		}
		h.sendARP(index, &reply, arp.SenderMAC, out)
		h.events.Inc(arpReplies)
	}
	// A station that probes for an address has none yet.
	if arp.SenderIP != 0 && port.hears(arp.SenderIP) {
		h.learn(arp.SenderIP, arp.SenderMAC, index, forUs, out)
	}
}

func (h *Host) sendARP(port int, arp *frame.ARP, to frame.MAC, out Output) {
	if buffer := out.Buffer(); buffer != nil {
		out.Queue(port, arp.Write(buffer, to, h.config.Ports[port].VLAN))
	}
}

func (h *Host) ask(ip uint32, ports portSet, out Output) {
	for ; ports != 0; ports &= ports - 1 {
		port := bits.TrailingZeros32(uint32(ports))
		request := frame.ARP{SenderMAC: h.config.Ports[port].MAC, SenderIP: h.config.Addr.IP(), TargetIP: ip}
		h.sendARP(port, &request, frame.Broadcast, out)
		h.events.Inc(arpRequests)
	}
}

// Announce queues a gratuitous ARP for each of the host's addresses, so that neighbours which knew
// them by another Ethernet address change over at once.
func (h *Host) Announce(index int, out Output) {
	port := &h.config.Ports[index]
	if port.Memory && !port.shared() {
		return
	}
	for _, addr := range append([]packet.Addr{h.config.Addr}, h.config.Aliases...) {
		h.sendARP(index, &frame.ARP{SenderMAC: port.MAC, SenderIP: addr.IP(), TargetIP: addr.IP()}, frame.Broadcast, out)
	}
}
