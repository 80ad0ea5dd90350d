package wire

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// FlagShort on an Echo asks for an answer of MinSize, so that a long question tests one direction only.
const FlagShort Flags = 1

// EchoBodySize is the size of an EchoBody. It is within the padding of every message, so even the
// shortest question has room for its answer.
const EchoBodySize = 16

// EchoBody starts the value of an EchoReply.
type EchoBody struct {
	// Source is where the node saw the question come from. Behind NAT it is not the asker's own address.
	Source packet.Addr
	// Partitions, MTU and MaxValue are those of the node's cluster file.
	Partitions, MTU, MaxValue uint16
	// Asked is the size of the question's UDP payload.
	Asked uint16
}

// Bytes returns the encoded body.
func (e *EchoBody) Bytes() (b [EchoBodySize]byte) {
	binary.BigEndian.PutUint64(b[0:], uint64(e.Source))
	binary.BigEndian.PutUint16(b[8:], e.Partitions)
	binary.BigEndian.PutUint16(b[10:], e.MTU)
	binary.BigEndian.PutUint16(b[12:], e.MaxValue)
	binary.BigEndian.PutUint16(b[14:], e.Asked)
	return b
}

// Get reads the body, or returns false if value is too short.
func (e *EchoBody) Get(value []byte) bool {
	if len(value) < EchoBodySize {
		return false
	}
	e.Source = packet.Addr(binary.BigEndian.Uint64(value) & (1<<48 - 1))
	e.Partitions = binary.BigEndian.Uint16(value[8:])
	e.MTU = binary.BigEndian.Uint16(value[10:])
	e.MaxValue = binary.BigEndian.Uint16(value[12:])
	e.Asked = binary.BigEndian.Uint16(value[14:])
	return true
}

// PacketSize returns the size of the IP packet that carries a message of messageSize bytes.
func PacketSize(messageSize int) int { return messageSize + ipAndUDPHeaders }

// BuildPadded is Build for a value of length bytes: start, and then zeros.
func (h *Header) BuildPadded(out *packet.Outbox, start []byte, length int) []byte {
	h.Length = uint16(length)
	message := out.Reserve(Size(length))
	h.Put(message)
	clear(message[HeaderSize+copy(message[HeaderSize:], start):])
	return message
}
