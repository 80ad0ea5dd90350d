package frame

import (
	"cmp"
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	ipSize       = 20
	udpSize      = 8
	protocolUDP  = 17
	timeToLive   = 64
	dontFragment = 0x4000
	fragmentBits = 0x3fff

	// IPAndUDPSize is what an IP packet adds to its UDP payload.
	IPAndUDPSize = ipSize + udpSize
)

// Fault is the reason why an IP packet gives no datagram.
type Fault uint8

// The faults.
const (
	OK Fault = iota
	// Truncated is a packet shorter than its headers say.
	Truncated
	Malformed
	BadChecksum
	Fragment
	NotUDP
)

// Datagram is a UDP packet.
type Datagram struct {
	From, To packet.Addr
	Payload  []byte
}

// Check says how the UDP checksum of a received packet is to be treated.
type Check uint8

// The checks.
const (
	// Strict computes the checksum.
	Strict Check = iota
	// MaybeUnfinished also takes a checksum that covers the pseudo-header alone: Linux leaves the rest
	// to the device, and a virtual device never does it.
	MaybeUnfinished
	// Verified leaves the checksum alone, because the device has found it right.
	Verified
)

// Get reads and checks an IPv4 packet.
func (d *Datagram) Get(ip []byte, check Check) Fault {
	if len(ip) < ipSize {
		return Truncated
	}
	first, second := binary.BigEndian.Uint32(ip), binary.BigEndian.Uint32(ip[4:])
	third := binary.BigEndian.Uint32(ip[8:])
	source, target := binary.BigEndian.Uint32(ip[12:]), binary.BigEndian.Uint32(ip[16:])
	headerSize, size := int(first>>24&0xf)*4, int(uint16(first))
	if first>>28 != 4 || headerSize < ipSize || size < headerSize {
		return Malformed
	}
	if size > len(ip) {
		return Truncated
	}
	addresses := uint64(source) + uint64(target)
	total := uint64(first) + uint64(second) + uint64(third) + addresses
	if headerSize > ipSize {
		total += uint64(sum(ip[ipSize:headerSize]))
	}
	udp := ip[headerSize:size]
	switch {
	case fold(total) != allOnes:
		return BadChecksum
	case uint8(third>>16) != protocolUDP:
		return NotUDP
	case second&fragmentBits != 0:
		return Fragment
	case len(udp) < udpSize:
		return Truncated
	}
	header := binary.BigEndian.Uint64(udp)
	length, checksum := int(uint16(header>>16)), uint16(header)
	if length < udpSize {
		return Malformed
	}
	if length > len(udp) {
		return Truncated
	}
	if checksum != 0 && check != Verified {
		pseudo := fold(addresses + protocolUDP + uint64(length))
		skipped := check == MaybeUnfinished && checksum == pseudo
		if !skipped && fold(uint64(pseudo)+uint64(sum(udp[:length]))) != allOnes {
			return BadChecksum
		}
	}
	d.From, d.To = packet.MakeAddr(source, uint16(header>>48)), packet.MakeAddr(target, uint16(header>>32))
	d.Payload = udp[udpSize:length:length]
	return OK
}

// Checksum says who computes the UDP checksum of a packet that is sent.
type Checksum uint8

// The choices.
const (
	// NoChecksum sends 0, which means "none".
	NoChecksum Checksum = iota
	BySoftware
	// ByDevice writes the sum of the pseudo-header, to which the device adds the rest.
	ByDevice
)

// Template holds the headers of all datagrams from one address to another, ready to be copied.
type Template struct {
	// headers has the lengths of the last datagram, and is padded to three 16-byte moves.
	headers [48]byte
	// ipSum and udpSum are the checksums' parts that do not depend on the payload. With ByDevice,
	// udpSum leaves out the ports.
	ipSum, udpSum uint16
	ipOffset      uint8
	checksum      Checksum
}

// NewTemplate makes the headers for link, whose Type it ignores.
func NewTemplate(link Ethernet, from, to packet.Addr, checksum Checksum) Template {
	t := Template{checksum: checksum}
	link.Type = TypeIPv4
	t.ipOffset = uint8(len(link.append(t.headers[:0])))
	ip := t.headers[t.ipOffset:]
	ip[0], ip[8], ip[9] = 4<<4|ipSize/4, timeToLive, protocolUDP
	binary.BigEndian.PutUint16(ip[6:], dontFragment)
	binary.BigEndian.PutUint32(ip[12:], from.IP())
	binary.BigEndian.PutUint32(ip[16:], to.IP())
	binary.BigEndian.PutUint16(ip[20:], from.Port())
	binary.BigEndian.PutUint16(ip[22:], to.Port())
	t.ipSum, t.udpSum = sum(ip[:ipSize]), fold(uint64(sum(ip[12:24]))+protocolUDP)
	if checksum == ByDevice {
		t.udpSum = fold(uint64(sum(ip[12:20])) + protocolUDP)
	}
	return t
}

// OffloadAt returns where the IP header starts if the checksum is left to the device, and otherwise 0.
func (t *Template) OffloadAt() int {
	if t.checksum != ByDevice {
		return 0
	}
	return int(t.ipOffset)
}

// Write puts the whole frame into buffer and returns its size. The buffer must hold the payload with
// Overhead and IPAndUDPSize, and at least MinSize bytes.
func (t *Template) Write(buffer, payload []byte) int {
	length, start := uint16(udpSize+len(payload)), int(t.ipOffset)+IPAndUDPSize
	ip := (*[IPAndUDPSize]byte)(t.headers[t.ipOffset:])
	if length != binary.BigEndian.Uint16(ip[24:]) {
		binary.BigEndian.PutUint16(ip[2:], ipSize+length)
		binary.BigEndian.PutUint16(ip[10:], ^fold(uint64(t.ipSum)+ipSize+uint64(length)))
		binary.BigEndian.PutUint16(ip[24:], length)
	}
	// Go calls memmove for an array of more than 16 bytes that might overlap its copy.
	room := (*[len(t.headers)]byte)(buffer)
	*(*[16]byte)(room[:]) = [16]byte(t.headers[:])
	*(*[16]byte)(room[16:]) = [16]byte(t.headers[16:])
	*(*[16]byte)(room[32:]) = [16]byte(t.headers[32:])
	switch t.checksum {
	case NoChecksum:
	case ByDevice:
		binary.BigEndian.PutUint16(buffer[start-2:], fold(uint64(t.udpSum)+uint64(length)))
	case BySoftware:
		// The length counts twice: in the pseudo-header and in the UDP header.
		checksum := ^fold(uint64(t.udpSum) + 2*uint64(length) + uint64(sum(payload)))
		binary.BigEndian.PutUint16(buffer[start-2:], cmp.Or(checksum, allOnes))
	}
	return pad(buffer, start+copy(buffer[start:start+len(payload)], payload))
}
