package wire

import "encoding/binary"

// EncryptionOverhead is the number of bytes by which encryption lengthens a message.
const EncryptionOverhead = 40

// ClientMaySend reports whether an unchecked message is one that proposers send. A switch does not look
// into values, so without this a client could propose those that only replicas should: a clock's
// reading, a marker, a cut or a level.
func ClientMaySend(message []byte) bool {
	if len(message) < MinSize {
		return false
	}
	switch Type(message[offsetType]) {
	case Pull, AskLeader, Echo:
		return true
	case Request:
		kind := Kind(message[HeaderSize])
		return binary.BigEndian.Uint16(message[offsetLength:]) == 0 ||
			kind == KindRegister || kind == KindCommands || kind == KindFragment || kind == KindClose
	}
	return false
}
