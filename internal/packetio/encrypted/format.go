package encrypted

import (
	"crypto/subtle"
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// A packet's first byte is its kind. A plain message has its version there, which is none of these.
const (
	kindHello byte = 0xe0 + iota
	kindChallenge
	kindProof
	kindPrompt
	// The kinds from here on are DATA. A message that no longer fits the MTU goes as a head and a tail.
	kindWhole
	kindHead
	kindTail
)

// The layout of DATA: kind, transmit queue, channel, number, nonce, ciphertext, tag.
const (
	offsetNumber = 8
	headerSize   = 12
	nonceSize    = 12
	tagSize      = 16
	offsetText   = headerSize + nonceSize
	overhead     = offsetText + tagSize
)

// channelID is 48 bits, and never 0.
type channelID uint64

const channelMask = 1<<48 - 1

// putStart writes the first 8 bytes of DATA, or all of a PROMPT.
func putStart(data []byte, kind, queue byte, id channelID) {
	binary.BigEndian.PutUint64(data, uint64(kind)<<56|uint64(queue)<<48|uint64(id))
}

func channelOf(data []byte) channelID { return channelID(binary.BigEndian.Uint64(data) & channelMask) }

const promptSize = 8

func addPrompt(out *packet.Outbox, to packet.Addr, id channelID) {
	data := out.Reserve(promptSize)
	putStart(data, kindPrompt, 0, id)
	out.Add(to, data)
}

// HELLO, CHALLENGE and PROOF share one layout, so no answer is longer than its question: the kind, an
// offer, a cookie (zero in a HELLO), and a MAC of all that.
const (
	offerSize     = 64
	cookieSize    = 24
	offsetCookie  = 1 + offerSize
	offsetMAC     = offsetCookie + cookieSize
	handshakeSize = offsetMAC + tagSize
)

// offer is what the side that opens a channel says.
type offer struct {
	cluster, edition uint32
	holder           packetkeys.Holder
	// from is the asker's address if it is a member. A client does not know what a NAT makes of its own.
	from, to packet.Addr
	public   packetkeys.Key
}

// handshake is a HELLO, a CHALLENGE or a PROOF.
type handshake [handshakeSize]byte

func (o *offer) handshake() (h handshake) {
	binary.BigEndian.PutUint32(h[1:], o.cluster)
	binary.BigEndian.PutUint32(h[5:], o.edition)
	binary.BigEndian.PutUint64(h[9:], uint64(o.holder))
	binary.BigEndian.PutUint64(h[17:], uint64(o.from))
	binary.BigEndian.PutUint64(h[25:], uint64(o.to))
	copy(h[33:], o.public[:])
	return h
}

func (h *handshake) offer() offer {
	return offer{
		cluster: binary.BigEndian.Uint32(h[1:]), edition: binary.BigEndian.Uint32(h[5:]),
		holder: packetkeys.Holder(binary.BigEndian.Uint64(h[9:])),
		from:   packet.Addr(binary.BigEndian.Uint64(h[17:])), to: packet.Addr(binary.BigEndian.Uint64(h[25:])),
		public: packetkeys.Key(h[33:offsetCookie]),
	}
}

// cookie returns the time at which the member made it (8 bytes), then a MAC that only that member can make.
func (h *handshake) cookie() []byte { return h[offsetCookie:offsetMAC] }

// transcript returns what both sides have contributed to a channel.
func (h *handshake) transcript() []byte { return h[1:offsetMAC] }

func (h *handshake) channelID() channelID { return channelOf(h.cookie()[8:]) | 1 }

// The purposes of MACs.
const (
	forHandshake = 'p'
	forCookie    = 'c'
)

// send queues the handshake as the given kind.
func (h *handshake) send(kind byte, shared *packetkeys.Key, to packet.Addr, out *packet.Outbox) {
	h[0] = kind
	mac := shared.MAC(forHandshake, h[:offsetMAC])
	copy(h[offsetMAC:], mac[:])
	out.Add(to, out.Copy(h[:]))
}

func (h *handshake) authentic(shared *packetkeys.Key) bool {
	mac := shared.MAC(forHandshake, h[:offsetMAC])
	return subtle.ConstantTimeCompare(mac[:tagSize], h[offsetMAC:]) == 1
}
