package encrypted

import (
	"crypto/subtle"
	"encoding/binary"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// cookieLife is how long a CHALLENGE can be answered.
const cookieLife = 10 * time.Second

// answer takes a HELLO or a PROOF. Until a PROOF has shown that its sender has a key, is there now and
// receives at its address, this stores nothing and costs only a few hashes.
func (e *endpoint) answer(h *handshake, from packet.Addr, now time.Duration, out *packet.Outbox) event {
	theirs := h.offer()
	index := slices.IndexFunc(e.editions, func(g edition) bool { return g.Number == theirs.edition })
	if index < 0 || theirs.cluster != e.own.Cluster {
		return dropUnknownKey
	}
	keys := &e.editions[index]
	shared := keys.Shared(theirs.holder)
	switch {
	case !h.authentic(&shared):
		return dropForged
	case keys.Revokes(theirs.holder):
		return dropRevoked
	case theirs.to != e.self || !e.mayBeAt(&theirs, from):
		return dropImpostor
	case h[0] == kindHello:
		cookie := e.cookie(h, from, now)
		copy(h.cookie(), cookie[:])
		h.send(kindChallenge, &shared, from, out)
		return handshakeTaken
	}

	made := time.Duration(binary.BigEndian.Uint64(h.cookie()))
	if cookie := e.cookie(h, from, made); subtle.ConstantTimeCompare(cookie[:], h.cookie()) != 1 || now-made > cookieLife {
		return dropStaleHandshake
	}
	used := func() bool { return e.peers.redeemed(from, made) || e.peers.byID[h.channelID()] != nil }
	if !e.peers.lockIf(func() bool { return !used() }) {
		return dropStaleHandshake
	}
	defer e.peers.Unlock()
	exchanged, ok := exchange(keys.private, theirs.public)
	if !ok {
		return dropMalformed
	}
	asker := e.peers.byAddr[from]
	if asker == nil {
		var evicted bool
		if asker, evicted = e.peers.addClient(from); evicted {
			e.events.Inc(clientsEvicted)
		}
	}
	asker.cookieTime = made
	e.open(asker, newChannel(h, shared, exchanged, false), now, out)
	return handshakeTaken
}

// mayBeAt ties keys to addresses. The roles know a member by its address, so only the members' key
// opens a channel from one, and only for the member that signed the offer.
func (e *endpoint) mayBeAt(theirs *offer, from packet.Addr) bool {
	if theirs.holder == packetkeys.Member {
		return theirs.from == from && e.members.IsMember(from)
	}
	return !e.members.IsMember(from) && from != e.members.LeaderAddress
}

func (e *endpoint) cookie(h *handshake, from packet.Addr, made time.Duration) (cookie [cookieSize]byte) {
	var input [16 + offerSize]byte
	binary.BigEndian.PutUint64(input[0:], uint64(made))
	binary.BigEndian.PutUint64(input[8:], uint64(from))
	copy(input[16:], h[1:offsetCookie])
	mac := e.cookieKey.MAC(forCookie, input[:])
	copy(cookie[copy(cookie[:], input[:8]):], mac[:])
	return cookie
}
