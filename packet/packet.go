// Package packet is the burst-oriented packet interface that every role runs on.
// DPDK, kernel UDP and the simulator's network implement it.
package packet

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// Addr is an IPv4 address and a UDP port in one word, so that the packet path compares and
// copies it cheaply. The zero Addr is no address.
type Addr uint64

// AddrFrom converts an IPv4 address and port. Any other address gives the zero Addr.
func AddrFrom(address netip.AddrPort) Addr {
	ip := address.Addr().Unmap()
	if !ip.Is4() {
		return 0
	}
	octets := ip.As4()
	return MakeAddr(binary.BigEndian.Uint32(octets[:]), address.Port())
}

// MakeAddr joins an IPv4 address, most significant octet first, and a port.
func MakeAddr(ip uint32, port uint16) Addr { return Addr(ip)<<16 | Addr(port) }

// IP returns the IPv4 address, most significant octet first.
func (a Addr) IP() uint32 { return uint32(a >> 16) }

// Port returns the UDP port.
func (a Addr) Port() uint16 { return uint16(a) }

// AddrPort converts to the standard library's type.
func (a Addr) AddrPort() netip.AddrPort {
	var octets [4]byte
	binary.BigEndian.PutUint32(octets[:], a.IP())
	return netip.AddrPortFrom(netip.AddrFrom4(octets), a.Port())
}

func (a Addr) String() string { return a.AddrPort().String() }

// Packet is one UDP payload, with its source when received and its destination when sent.
type Packet struct {
	Addr Addr
	Data []byte
}

// Receiver is one receive queue. One goroutine at a time uses it, except for Wake.
type Receiver interface {
	// Receive fills burst with the packets that are waiting and returns their number. It never
	// blocks. Their Data belongs to the caller until the next call.
	Receive(burst []Packet) int
	// Wait blocks until packets may be waiting, Wake is called, or limit has passed.
	// It may return early.
	Wait(limit time.Duration)
	// Wake ends the current Wait, or else the next one.
	Wake()
}

// Sender is one transmit queue. One goroutine at a time uses it.
type Sender interface {
	// Send copies and transmits the packets, keeping their order for each destination. It never
	// blocks: what cannot be sent is counted and dropped. The caller keeps its buffers.
	Send(burst []Packet)
}

// Transport is a node's attachment to the network.
type Transport interface {
	// Addr is the address at which peers reach this node.
	Addr() Addr
	// Receivers returns the receive queues; there is at least one.
	Receivers() []Receiver
	// Senders returns the transmit queues; there is at least one.
	Senders() []Sender
	// Launch runs each poll loop on a thread of its own (an lcore, under DPDK) and returns when
	// all have returned.
	Launch(loops []func()) error
	// Counters returns the running totals of packets and drops by name. Any goroutine may call it.
	Counters() map[string]uint64
	// Close releases the transport. No loop may be running.
	Close() error
}
