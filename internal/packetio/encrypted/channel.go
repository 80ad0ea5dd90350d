package encrypted

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// queues is how many transmit queues number their packets apart, so that one that is delayed does
	// not fall out of the others' window. Any further ones share.
	queues = 8
	// lastNumber keeps a key to 2^32 packets, the limit of GCM with nonces that are as good as random.
	lastNumber = 1 << 32 / queues
	// wornNumber is the number from which a new channel is asked for.
	wornNumber = lastNumber / 2
)

// channel is the keys that this process shares with one other. Any goroutine may use it.
type channel struct {
	id     channelID
	peer   *peer
	opened time.Duration

	encrypter encrypter
	sent      [queues]atomic.Uint64

	decrypter cipher.AEAD
	mutex     sync.Mutex
	incoming  [queues]*incoming
}

// incoming is what has come from one of the peer's transmit queues.
type incoming struct {
	window window
	// part is a head or a tail that awaits the other, unless it is empty.
	part       []byte
	partKind   byte
	partNumber uint32
}

// newChannel derives a channel from a PROOF, the holder's key and the result of the key exchange.
func newChannel(proof *handshake, shared packetkeys.Key, exchanged []byte, asker bool) *channel {
	keys, err := hkdf.Key(sha256.New, exchanged, shared[:], "ppaxos channel 1"+string(proof.transcript()), 2*directionKeys)
	invariant.Check(err == nil, "HKDF gives the keys of a channel")
	outward, inward := keys[:directionKeys], keys[directionKeys:]
	if !asker {
		outward, inward = inward, outward
	}
	return &channel{id: proof.channelID(), encrypter: newEncrypter(outward), decrypter: newGCM(inward)}
}

// send queues a message in packets with at most room bytes of it. It returns the last number that it
// took, and queues nothing if that is past lastNumber.
func (c *channel) send(queue byte, message []byte, room int, out *packet.Outbox) (number uint64) {
	if len(message) <= room {
		if number = c.sent[queue].Add(1); number <= lastNumber {
			c.sendPart(kindWhole, queue, number, message, out)
		}
		return number
	}
	if number = c.sent[queue].Add(2); number <= lastNumber {
		c.sendPart(kindHead, queue, number-1, message[:room], out)
		c.sendPart(kindTail, queue, number, message[room:], out)
	}
	return number
}

func (c *channel) sendPart(kind, queue byte, number uint64, text []byte, out *packet.Outbox) {
	data := out.Reserve(len(text) + overhead)
	putStart(data, kind, queue, c.id)
	binary.BigEndian.PutUint32(data[offsetNumber:], uint32(number))
	c.encrypter.encrypt(data, text)
	out.Add(c.peer.addr, data)
}

// receive decrypts DATA of a checked length and queue. The message is nil unless the packet completes
// one; one that came in two parts lies in joined.
func (c *channel) receive(data []byte, joined *packet.Outbox) (message []byte, outcome event) {
	kind, queue, number := data[0], data[1], binary.BigEndian.Uint32(data[offsetNumber:])
	c.mutex.Lock()
	defer c.mutex.Unlock()
	in := c.incoming[queue]
	if in != nil && !in.window.fresh(number) {
		return nil, dropReplayed
	}
	text, authentic := decrypt(c.decrypter, data)
	if !authentic {
		return nil, dropForged
	}
	if in == nil {
		in = &incoming{}
		c.incoming[queue] = in
	}
	in.window.take(number)
	if kind == kindWhole {
		return text, decrypted
	}
	return in.join(kind, number, text, joined), decrypted
}

func (in *incoming) join(kind byte, number uint32, text []byte, joined *packet.Outbox) []byte {
	head, tail := in.part, text
	matches := in.partKind == kindHead && in.partNumber+1 == number
	if kind == kindHead {
		head, tail = text, in.part
		matches = in.partKind == kindTail && in.partNumber == number+1
	}
	if !matches || len(in.part) == 0 {
		in.part, in.partKind, in.partNumber = append(in.part[:0], text...), kind, number
		return nil
	}
	message := joined.Reserve(len(head) + len(tail))
	copy(message[copy(message, head):], tail)
	in.part = in.part[:0]
	return message
}
