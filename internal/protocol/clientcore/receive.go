package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// Handle takes one packet and calls Done for the commands that it completes.
func (p *Proposer) Handle(now time.Duration, in packet.Packet) {
	var h wire.Header
	told, fault := nothingNew, p.members.Limits.Parse(&h, in.Data)
	if fault == wire.OK {
		switch h.Type {
		case wire.Reply:
			told, fault = p.takeReply(now, &h, in)
		case wire.Refusal:
			fault = p.sessions[h.Log].handleRefusal(now, &h, in)
		case wire.View:
			told, fault = p.route.takeView(now, &h, in)
		case wire.EchoReply:
			told, fault = p.takeEchoReply(&h, in)
		default:
			fault = wire.Misdirected
		}
	}
	if fault != wire.OK {
		p.faults.Inc(fault)
	}
	if told != nothingNew {
		for i := range p.sessions {
			p.sessions[i].transmitter.takeNews(told)
		}
	}
}

func (p *Proposer) takeReply(now time.Duration, h *wire.Header, in packet.Packet) (news, wire.Fault) {
	if !members.SentBy(p.members.Replicas, h.Sender, in.Addr) {
		return nothingNew, wire.Stranger
	}
	if h.Token != p.route.client {
		return nothingNew, wire.Misdirected
	}
	var head wire.ReplyHead
	part, ok := head.Get(h.Value(in.Data))
	if !ok {
		return nothingNew, wire.BadBody
	}
	p.route.noteReply(now)
	if head.Status != wire.StatusUnknownSession || head.Session != 0 {
		return nothingNew, p.sessions[h.Log].takeReply(now, h, &head, part)
	}
	if p.route.way.takeProbeAnswer(head.Seq) {
		return wayOpen, wire.OK
	}
	return nothingNew, wire.OK
}

func (p *Proposer) takeEchoReply(h *wire.Header, in packet.Packet) (news, wire.Fault) {
	moved, fault := p.route.scout.takeAnswer(h, in)
	p.mismatch = nil
	if theirs := p.route.scout.otherPartitions(); theirs != 0 {
		p.mismatch = wrongPartitions(p.partitions, theirs)
	}
	if !moved {
		return nothingNew, fault
	}
	p.events.Inc(addressChanged)
	return flightLost, fault
}
