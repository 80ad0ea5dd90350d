package wire

// FlagToSource on a Pull asks for the parts to be sent where the Pull came from. Behind NAT, that need
// not be the address with which the session was registered.
const FlagToSource Flags = 1

// IsRouted reports whether an unchecked message is a Request that is to be passed on to the leader.
func IsRouted(message []byte) bool {
	return len(message) >= HeaderSize && Type(message[offsetType]) == Request && Flags(message[offsetFlags])&FlagRouted != 0
}

// UploadPause returns, from a Reply with StatusResend, the number of retry delays after which an upload
// that waits in line for room should ask again. It is 0 for any other refusal, and below Level2.
func (h *Header) UploadPause() uint32 { return h.Inst }

// SetUploadPause writes a Reply.
func (h *Header) SetUploadPause(retryDelays uint32) { h.Inst = retryDelays }

// SmallUpload bounds the commands in fragments that need not wait behind longer ones.
const SmallUpload = 64 << 10
