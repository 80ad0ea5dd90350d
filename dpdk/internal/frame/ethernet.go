// Package frame reads and writes Ethernet, 802.1Q, ARP, IPv4 and UDP headers. It trusts the lengths
// that headers state over the length of the frame, and never allocates.
package frame

import (
	"encoding/binary"
	"fmt"
	"net"
)

// The EtherTypes that a port acts on.
const (
	TypeIPv4 = 0x0800
	TypeARP  = 0x0806
	typeVLAN = 0x8100
)

const (
	ethernetSize = 14
	tagSize      = 4
	vlanMask     = 0x0fff

	// Overhead is the most that a frame adds to its IP packet.
	Overhead = ethernetSize + tagSize
	// MinSize is the size to which shorter frames are padded.
	MinSize = 60
)

// MAC is an Ethernet address in the low 48 bits, first octet highest. The zero MAC is no address.
type MAC uint64

// Broadcast reaches every station.
const Broadcast MAC = 1<<48 - 1

// MACFrom converts the first six octets.
func MACFrom(octets []byte) MAC {
	return MAC(binary.BigEndian.Uint32(octets))<<16 | MAC(binary.BigEndian.Uint16(octets[4:]))
}

// ParseMAC reads an address such as 02:00:00:00:00:01. The empty text gives the zero MAC.
func ParseMAC(text string) (MAC, error) {
	if text == "" {
		return 0, nil
	}
	octets, err := net.ParseMAC(text)
	if err != nil || len(octets) != 6 {
		return 0, fmt.Errorf("%q is not an Ethernet address such as 02:00:00:00:00:01", text)
	}
	return MACFrom(octets), nil
}

// IsGroup reports whether m is a multicast or the broadcast address.
func (m MAC) IsGroup() bool { return m>>40&1 != 0 }

// Append adds the six octets to b.
func (m MAC) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(b, uint32(m>>16)), uint16(m))
}

func (m MAC) String() string { return net.HardwareAddr(m.Append(nil)).String() }

// Ethernet is a frame's link header. VLAN 0 stands for no tag, or for one that only sets a priority.
type Ethernet struct {
	To, From MAC
	VLAN     uint16
	Type     uint16
}

// Get reads the header and returns what follows it, or false if the frame is too short.
func (e *Ethernet) Get(frame []byte) (payload []byte, ok bool) {
	if len(frame) < ethernetSize {
		return nil, false
	}
	rest := binary.BigEndian.Uint64(frame[6:])
	e.To, e.From, e.VLAN, e.Type = MAC(binary.BigEndian.Uint64(frame)>>16), MAC(rest>>16), 0, uint16(rest)
	if e.Type != typeVLAN {
		return frame[ethernetSize:], true
	}
	if len(frame) < ethernetSize+tagSize {
		return nil, false
	}
	e.VLAN, e.Type = binary.BigEndian.Uint16(frame[14:])&vlanMask, binary.BigEndian.Uint16(frame[16:])
	return frame[ethernetSize+tagSize:], true
}

func (e Ethernet) append(b []byte) []byte {
	b = e.From.Append(e.To.Append(b))
	if e.VLAN != 0 {
		b = binary.BigEndian.AppendUint32(b, typeVLAN<<16|uint32(e.VLAN))
	}
	return binary.BigEndian.AppendUint16(b, e.Type)
}

// pad zeroes buffer from size up to MinSize, so that no earlier packet leaks, and returns the
// frame's final size.
func pad(buffer []byte, size int) int {
	if size >= MinSize {
		return size
	}
	clear(buffer[size:MinSize])
	return MinSize
}
