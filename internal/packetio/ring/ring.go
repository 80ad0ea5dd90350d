// Package ring is a lock-free queue of packets from one goroutine to one other.
package ring

import (
	"encoding/binary"
	"math"
	"math/bits"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// A record is one word with the packet's address and length, then its bytes, padded to a word.
// Records never wrap: the wrapMark word sends the reader to the start of the buffer.
const (
	wordSize   = 8
	lengthBits = 16
	wrapMark   = math.MaxUint64
	// MaxPacket is the longest packet that a ring takes, which is more than UDP carries.
	MaxPacket = 1<<lengthBits - 2
)

// cursor counts the bytes and the packets that have passed a point since the ring was made.
type cursor struct{ bytes, packets uint64 }

// sharedCursor is a cursor that the other side reads, alone on its cache line.
type sharedCursor struct {
	_              cpu.CacheLinePad
	bytes, packets atomic.Uint64
	_              cpu.CacheLinePad
}

func (s *sharedCursor) store(c cursor) {
	if s.bytes.Load() != c.bytes {
		s.packets.Store(c.packets)
		s.bytes.Store(c.bytes)
	}
}

// Ring copies packets into one buffer, so a small packet takes little room. The producer calls
// Push and Publish, and the consumer Receive.
type Ring struct {
	buffer []byte

	published sharedCursor
	pushed    cursor
	// limit is the producer's last view of how far it may write.
	limit uint64

	released sharedCursor
	received cursor
}

// New makes a ring of at least size bytes.
func New(size int) *Ring {
	return &Ring{buffer: make([]byte, 1<<bits.Len(uint(max(size, wordSize)-1)))}
}

func recordSize(length int) uint64 { return uint64(wordSize + (length+wordSize-1)&^(wordSize-1)) }

// Push copies a packet in, or returns false if there is no room for it. The consumer sees it after Publish.
func (r *Ring) Push(p packet.Packet) bool {
	if len(p.Data) > MaxPacket {
		return false
	}
	capacity, size := uint64(len(r.buffer)), recordSize(len(p.Data))
	offset, skipped := r.pushed.bytes&(capacity-1), uint64(0)
	if offset+size > capacity {
		skipped = capacity - offset
	}
	end := r.pushed.bytes + skipped + size
	if end > r.limit {
		if r.limit = r.released.bytes.Load() + capacity; end > r.limit {
			return false
		}
	}
	if skipped > 0 {
		binary.LittleEndian.PutUint64(r.buffer[offset:], wrapMark)
		offset = 0
	}
	binary.LittleEndian.PutUint64(r.buffer[offset:], uint64(p.Addr)<<lengthBits|uint64(len(p.Data)))
	copy(r.buffer[offset+wordSize:], p.Data)
	r.pushed = cursor{bytes: end, packets: r.pushed.packets + 1}
	return true
}

// Publish hands the pushed packets to the consumer.
func (r *Ring) Publish() { r.published.store(r.pushed) }

// Receive fills burst with waiting packets and returns their number. Their Data lies in the ring,
// and is valid until the next call.
func (r *Ring) Receive(burst []packet.Packet) int {
	r.released.store(r.received)
	capacity, end := uint64(len(r.buffer)), r.published.bytes.Load()
	position, count := r.received.bytes, 0
	for position != end && count < len(burst) {
		offset := position & (capacity - 1)
		word := binary.LittleEndian.Uint64(r.buffer[offset:])
		if word == wrapMark {
			position += capacity - offset
			continue
		}
		start, length := int(offset)+wordSize, int(uint16(word))
		burst[count] = packet.Packet{Addr: packet.Addr(word >> lengthBits), Data: r.buffer[start : start+length : start+length]}
		position += recordSize(length)
		count++
	}
	r.received = cursor{bytes: position, packets: r.received.packets + uint64(count)}
	return count
}

// Depth returns the number of packets that are published and not yet done with. Any goroutine may call it.
func (r *Ring) Depth() int {
	released := r.released.packets.Load()
	return int(r.published.packets.Load() - released)
}
