package wire

import (
	"bytes"
	"encoding/binary"
)

// PutVote writes, to the start of message, the header of an acceptor's Vote for the Accept h.
func (h *Header) PutVote(message []byte, acceptor uint8, lap uint32, length uint16) {
	h.Put(message)
	b := (*[HeaderSize]byte)(message)
	b[offsetType], b[offsetFlags], b[offsetSender] = byte(Vote), 0, acceptor
	binary.BigEndian.PutUint16(b[offsetLength:], length)
	binary.BigEndian.PutUint32(b[offsetVRound:], uint32(h.Round))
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
