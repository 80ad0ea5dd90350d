package wire

import (
	"bytes"
	"encoding/binary"
)

// PutOrder writes the fields that a router or a leader changes in a Request.
func (h *Header) PutOrder(message []byte) {
	b := (*[HeaderSize]byte)(message)
	// Apart, the single bytes are not merged into one load, which would wait for their recent stores.
	b[offsetType] = byte(h.Type)
	binary.BigEndian.PutUint32(b[offsetEpoch:], h.Epoch)
	b[offsetFlags] = byte(h.Flags)
	binary.BigEndian.PutUint32(b[offsetInst:], h.Inst)
	b[offsetSender] = h.Sender
	binary.BigEndian.PutUint32(b[offsetRound:], uint32(h.Round))
}

// MakeVote turns the header of an Accept, or of another acceptor's Vote for it, into an acceptor's Vote.
func MakeVote(message []byte, acceptor uint8, lap uint32, length uint16) {
	b := (*[HeaderSize]byte)(message)
	b[offsetType], b[offsetFlags], b[offsetSender] = byte(Vote), 0, acceptor
	binary.BigEndian.PutUint16(b[offsetLength:], length)
	*(*[4]byte)(b[offsetVRound:]) = [4]byte(b[offsetRound:])
	binary.BigEndian.PutUint32(b[offsetLap:], lap)
}

// JoinVote adds a later acceptor of the same switch to a Vote for the same Accept, and reports
// whether it could: its lap and value must be the same too.
func JoinVote(message []byte, acceptor uint8, lap uint32, length uint16, area []byte) bool {
	same := binary.BigEndian.Uint32(message[offsetLap:]) == lap &&
		binary.BigEndian.Uint16(message[offsetLength:]) == length && bytes.Equal(message[HeaderSize:], area)
	if same {
		message[offsetFlags] |= 1 << (acceptor - message[offsetSender] - 1)
	}
	return same
}

// Voters returns the acceptors that cast a Vote, one bit each. The sender must be an acceptor.
func (h *Header) Voters() uint32 { return (uint32(h.Flags)<<1 | 1) << h.Sender }
