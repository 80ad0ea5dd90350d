package wire

// FlagToSource on a Pull asks for the parts to be sent where the Pull came from. Behind NAT, that need
// not be the address with which the session was registered.
const FlagToSource Flags = 1

// IsRouted reports whether an unchecked message is a Request that is to be passed on to the leader.
func IsRouted(message []byte) bool {
	return len(message) >= HeaderSize && Type(message[offsetType]) == Request && Flags(message[offsetFlags])&FlagRouted != 0
}
