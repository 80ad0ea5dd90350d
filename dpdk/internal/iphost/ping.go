package iphost

import (
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// answerPing answers an IPv4 packet that is not UDP if it is a ping for this host, and reports whether
// it was. The answer goes back to the station that passed the request on, so it needs no route.
func (h *Host) answerPing(index int, link *frame.Ethernet, ip []byte, out Output) bool {
	var ping frame.Ping
	if !ping.Get(ip) || !h.owns(ping.To) || link.To.IsGroup() || link.From.IsGroup() || !isUnicast(ping.From) {
		return false
	}
	if buffer := out.Buffer(); len(buffer) >= frame.Overhead+len(ip) {
		out.Queue(index, ping.WriteReply(buffer, frame.Ethernet{To: link.From, From: h.config.Ports[index].MAC, VLAN: link.VLAN}))
		h.events.Inc(pingReplies)
	}
	return true
}

func isUnicast(ip uint32) bool {
	address := packet.MakeAddr(ip, 0).AddrPort().Addr()
	return address.IsGlobalUnicast() || address.IsLinkLocalUnicast()
}
