package encrypted

import (
	"crypto/ecdh"
	"crypto/rand"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// askInterval is the least time between two HELLOs or PROMPTs to one address.
	askInterval = 5 * time.Millisecond
	// optionalAskInterval replaces it while plain packets serve, as the peer may well have no keys yet.
	optionalAskInterval = 250 * time.Millisecond
	// renewInterval is the least time from one channel to the HELLO for the next. It bounds the work
	// that forged PROMPTs cause.
	renewInterval = 20 * time.Millisecond
)

// ask has a new channel to the peer opened. The mutex is locked for writing.
func (e *endpoint) ask(to *peer, now, interval time.Duration, out *packet.Outbox) {
	if now < to.nextAsk {
		return
	}
	to.nextAsk = now + interval
	if !to.member {
		addPrompt(out, to.addr, 0)
		return
	}
	if to.private == nil {
		var err error
		to.private, err = ecdh.X25519().GenerateKey(rand.Reader)
		invariant.Check(err == nil, "X25519 is available")
	}
	// While keys are being changed, the peer may have either edition alone.
	for i := range e.own.Grants {
		mine := e.offerTo(to, &e.own.Grants[i])
		hello := mine.handshake()
		hello.send(kindHello, &e.own.Grants[i].Shared, to.addr, out)
	}
}

func (e *endpoint) offerTo(to *peer, grant *packetkeys.Grant) offer {
	return offer{
		cluster: e.own.Cluster, edition: grant.Edition, holder: e.own.ID,
		from: e.self, to: to.addr, public: packetkeys.Key(to.private.PublicKey().Bytes()),
	}
}

// takeChallenge opens the channel that this process has asked for.
func (e *endpoint) takeChallenge(h *handshake, from packet.Addr, now time.Duration, out *packet.Outbox) event {
	echoed := h.offer()
	index := slices.IndexFunc(e.own.Grants, func(g packetkeys.Grant) bool { return g.Edition == echoed.edition })
	if index < 0 {
		return dropUnknownKey
	}
	grant := &e.own.Grants[index]
	if !h.authentic(&grant.Shared) {
		return dropForged
	}
	var member *peer
	awaited := func() bool {
		member = e.peers.byAddr[from]
		return member != nil && member.private != nil && echoed == e.offerTo(member, grant) && e.peers.byID[h.channelID()] == nil
	}
	if !e.peers.lockIf(awaited) {
		return dropStaleHandshake
	}
	defer e.peers.Unlock()
	exchanged, ok := exchange(member.private, grant.Public)
	if !ok {
		return dropUnknownKey
	}
	member.private, member.nextAsk = nil, now+renewInterval
	h.send(kindProof, &grant.Shared, from, out)
	e.open(member, newChannel(h, grant.Shared, exchanged, true), now, out)
	return handshakeTaken
}

func exchange(private *ecdh.PrivateKey, public packetkeys.Key) (exchanged []byte, ok bool) {
	remote, err := ecdh.X25519().NewPublicKey(public[:])
	if err == nil {
		exchanged, err = private.ECDH(remote)
	}
	return exchanged, err == nil
}

// takePrompt asks for a new channel if the one that sends is meant. The id 0 means whichever that is.
func (e *endpoint) takePrompt(id channelID, from packet.Addr, now time.Duration, out *packet.Outbox) event {
	var prompter *peer
	var meant bool
	due := func() bool {
		prompter = e.peers.byAddr[from]
		current := e.peers.sendingTo(from)
		meant = prompter != nil && (current == nil || id == 0 && prompter.member || id == current.id)
		return meant && now >= prompter.nextAsk
	}
	if e.peers.lockIf(due) {
		e.ask(prompter, now, askInterval, out)
		e.peers.Unlock()
	}
	if !meant {
		return dropStaleHandshake
	}
	return promptsTaken
}
