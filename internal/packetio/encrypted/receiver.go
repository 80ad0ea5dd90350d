package encrypted

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// promptSlotBits sizes the table that paces PROMPTs. Addresses share its slots, so that forged
// sources can neither grow it nor draw more than a PROMPT for each slot and askInterval.
const promptSlotBits = 8

type receiver struct {
	packet.Receiver
	endpoint *endpoint
	// answers leave by sender. joined has the messages of the last burst that came in two parts.
	answers, joined packet.Outbox
	sender          *sender
	nextPrompt      [1 << promptSlotBits]time.Duration
	events          counters.Set[event]
	// swallowed says that the last burst had packets, but no message.
	swallowed bool
}

// Wait returns at once after such a burst. The loop took it for an empty queue, and a queue that cannot
// signal would sleep while bad packets crowd out the good.
func (r *receiver) Wait(limit time.Duration) {
	if !r.swallowed {
		r.Receiver.Wait(limit)
	}
	r.swallowed = false
}

func (r *receiver) Receive(burst []packet.Packet) int {
	count := r.Receiver.Receive(burst)
	if count == 0 {
		r.swallowed = false
		return 0
	}
	r.joined.Reset()
	now, kept := r.endpoint.now(), 0
	r.endpoint.peers.RLock()
	for _, in := range burst[:count] {
		message, outcome := r.take(in, now)
		r.events.Inc(outcome)
		if message != nil {
			burst[kept] = packet.Packet{Addr: in.Addr, Data: message}
			kept++
		}
	}
	r.endpoint.peers.RUnlock()
	r.sender.transmit(&r.answers)
	r.swallowed = kept == 0
	return kept
}

// take returns the message for the roles, if the packet has one. The mutex is locked for reading.
func (r *receiver) take(in packet.Packet, now time.Duration) (message []byte, outcome event) {
	if len(in.Data) == 0 {
		return nil, dropMalformed
	}
	switch in.Data[0] {
	case kindWhole, kindHead, kindTail:
		return r.takeData(in, now)
	case kindHello, kindChallenge, kindProof, kindPrompt:
		r.endpoint.peers.RUnlock()
		defer r.endpoint.peers.RLock()
		return nil, r.takeHandshake(in, now)
	}
	return r.takePlain(in, now)
}

func (r *receiver) takeData(in packet.Packet, now time.Duration) (message []byte, outcome event) {
	if len(in.Data) < overhead || in.Data[1] >= queues {
		return nil, dropMalformed
	}
	id := channelOf(in.Data)
	c := r.endpoint.peers.byID[id]
	if c == nil || c.peer.addr != in.Addr {
		// This process has restarted, or a NAT has moved the client.
		r.prompt(in.Addr, id, now)
		return nil, dropUnknownChannel
	}
	switch message, outcome = c.receive(in.Data, &r.joined); {
	case outcome == dropReplayed:
		// A peer that was resumed from a snapshot repeats its numbers, and would not be heard for long.
		r.prompt(in.Addr, id, now)
	case message == nil || c.peer.member:
	case !wire.ClientMaySend(message):
		return nil, dropImpostor
	default:
		c.peer.heard.Store(int64(now))
	}
	return message, outcome
}

func (r *receiver) prompt(to packet.Addr, id channelID, now time.Duration) {
	const goldenRatio = 0x9e3779b97f4a7c15
	if next := &r.nextPrompt[uint64(to)*goldenRatio>>(64-promptSlotBits)]; now >= *next {
		*next = now + askInterval
		addPrompt(&r.answers, to, id)
	}
}

func (r *receiver) takeHandshake(in packet.Packet, now time.Duration) event {
	switch kind := in.Data[0]; {
	case kind == kindPrompt && len(in.Data) == promptSize:
		return r.endpoint.takePrompt(channelOf(in.Data), in.Addr, now, &r.answers)
	case kind == kindPrompt || len(in.Data) != handshakeSize:
		return dropMalformed
	case kind == kindChallenge:
		return r.endpoint.takeChallenge((*handshake)(in.Data), in.Addr, now, &r.answers)
	}
	return r.endpoint.answer((*handshake)(in.Data), in.Addr, now, &r.answers)
}

func (r *receiver) takePlain(in packet.Packet, now time.Duration) (message []byte, outcome event) {
	e := r.endpoint
	if !e.optional {
		return nil, dropPlain
	}
	if c := e.peers.sendingTo(in.Addr); c != nil && now-c.opened > plainGrace {
		e.peers.RUnlock()
		e.fallBack(in.Addr)
		e.peers.RLock()
	}
	return in.Data, plainReceived
}
