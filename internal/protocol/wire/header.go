// Package wire is the packet format: one message in each UDP packet, big-endian, at fixed offsets.
// docs/wire-format.md describes it field by field.
package wire

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// Sizes of the format.
const (
	Version    = 1
	HeaderSize = 44
	// SwitchValueSize is what a P4 switch's registers hold. Shorter values are padded to it,
	// because a switch parses fixed headers and answers without resizing the packet.
	SwitchValueSize = 96
	// MinSize is the size of the shortest message.
	MinSize = HeaderSize + SwitchValueSize

	ipAndUDPHeaders = 28
)

// Offsets of the header's fields.
const (
	offsetVersion = 0
	offsetType    = 1
	offsetFlags   = 2
	offsetSender  = 3
	offsetCluster = 4
	offsetEpoch   = 8
	offsetLog     = 12
	offsetLength  = 14
	offsetInst    = 16
	offsetRound   = 20
	offsetVRound  = 24
	offsetLap     = 28
	offsetToken   = 32
	offsetNonce   = 36
	offsetPromise = 40
)

// Header starts every message. What a field means depends on the Type.
type Header struct {
	Type  Type
	Flags Flags
	// Sender is the sender's index among the nodes of its role: the paper's swid.
	Sender  uint8
	Cluster uint32
	Epoch   uint32
	// Log is the paper's pid. The extra log follows the partitions.
	Log uint16
	// Length counts the value's bytes without padding.
	Length uint16
	Inst   uint32
	Round  Round
	VRound Round
	// Lap places Inst among the 64-bit positions; see Position.
	Lap uint32
	// Token is echoed in an answer, to tie it to its question.
	Token uint32
	// Nonce names one boot of a node.
	Nonce   uint32
	Promise Round
}

// MaxBody returns the longest value that fits an IP packet of mtu bytes.
func MaxBody(mtu int) int { return mtu - ipAndUDPHeaders - HeaderSize }

// Size returns the size of a message whose value has length bytes.
func Size(length int) int { return HeaderSize + max(length, SwitchValueSize) }

// Put writes the header to the start of message.
func (h *Header) Put(message []byte) {
	b := (*[HeaderSize]byte)(message)
	b[offsetVersion] = Version
	b[offsetType] = byte(h.Type)
	b[offsetFlags] = byte(h.Flags)
	b[offsetSender] = h.Sender
	binary.BigEndian.PutUint32(b[offsetCluster:], h.Cluster)
	binary.BigEndian.PutUint32(b[offsetEpoch:], h.Epoch)
	binary.BigEndian.PutUint16(b[offsetLog:], h.Log)
	binary.BigEndian.PutUint16(b[offsetLength:], h.Length)
	binary.BigEndian.PutUint32(b[offsetInst:], h.Inst)
	binary.BigEndian.PutUint32(b[offsetRound:], uint32(h.Round))
	binary.BigEndian.PutUint32(b[offsetVRound:], uint32(h.VRound))
	binary.BigEndian.PutUint32(b[offsetLap:], h.Lap)
	binary.BigEndian.PutUint32(b[offsetToken:], h.Token)
	binary.BigEndian.PutUint32(b[offsetNonce:], h.Nonce)
	binary.BigEndian.PutUint32(b[offsetPromise:], uint32(h.Promise))
}

// Get reads the header, unchecked, from a message of at least HeaderSize bytes.
func (h *Header) Get(message []byte) {
	b := (*[HeaderSize]byte)(message)
	h.Type = Type(b[offsetType])
	h.Flags = Flags(b[offsetFlags])
	h.Sender = b[offsetSender]
	h.Cluster = binary.BigEndian.Uint32(b[offsetCluster:])
	h.Epoch = binary.BigEndian.Uint32(b[offsetEpoch:])
	h.Log = binary.BigEndian.Uint16(b[offsetLog:])
	h.Length = binary.BigEndian.Uint16(b[offsetLength:])
	h.Inst = binary.BigEndian.Uint32(b[offsetInst:])
	h.Round = Round(binary.BigEndian.Uint32(b[offsetRound:]))
	h.VRound = Round(binary.BigEndian.Uint32(b[offsetVRound:]))
	h.Lap = binary.BigEndian.Uint32(b[offsetLap:])
	h.Token = binary.BigEndian.Uint32(b[offsetToken:])
	h.Nonce = binary.BigEndian.Uint32(b[offsetNonce:])
	h.Promise = Round(binary.BigEndian.Uint32(b[offsetPromise:]))
}

// Value returns the value of a parsed message, without its padding.
func (h *Header) Value(message []byte) []byte { return message[HeaderSize : HeaderSize+int(h.Length)] }

// Build sets the header's Length and writes the message into memory reserved from out.
// The value is the parts joined together. The caller still has to queue the message.
func (h *Header) Build(out *packet.Outbox, parts ...[]byte) []byte {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	h.Length = uint16(length)
	message := out.Reserve(Size(length))
	h.Put(message)
	rest := message[HeaderSize:]
	for _, part := range parts {
		rest = rest[copy(rest, part):]
	}
	clear(rest)
	return message
}

// Peek returns the type and log of an unchecked message, to steer it. A message too short to have
// them gives the zero Type.
func Peek(message []byte) (Type, int) {
	if len(message) < HeaderSize {
		return 0, 0
	}
	return Type(message[offsetType]), int(binary.BigEndian.Uint16(message[offsetLog:]))
}
