package wire

// Limits are what one cluster allows in a message.
type Limits struct {
	Cluster uint32
	Logs    int
	// MaxValue bounds the values of messages that switches handle, MaxBody those between hosts.
	MaxValue, MaxBody int
}

// Fault is the reason why a packet is dropped before any role acts on it.
type Fault uint8

// The faults.
const (
	OK Fault = iota
	Truncated
	Padded
	WrongVersion
	ForeignCluster
	UnknownType
	UnknownLog
	Oversized
	// Stranger is a packet from an address that may not send it.
	Stranger
	// Misdirected is a packet for a role that the node does not hold.
	Misdirected
	// BadBody is a value that does not parse as its type demands.
	BadBody
)

// FaultNames names the counter of each Fault, in order.
var FaultNames = []string{
	"drop_other", "drop_truncated", "drop_padded", "drop_wrong_version", "drop_foreign_cluster",
	"drop_unknown_type", "drop_unknown_log", "drop_oversized", "drop_stranger", "drop_misdirected",
	"drop_bad_body",
}

// Parse reads and checks a message's header. After OK, h.Value is safe to call.
func (l *Limits) Parse(h *Header, message []byte) Fault {
	if len(message) < MinSize {
		return Truncated
	}
	if message[offsetVersion] != Version {
		return WrongVersion
	}
	h.Get(message)
	longest := l.MaxValue
	if h.Type >= firstHostType {
		longest = l.MaxBody
	}
	switch size := Size(int(h.Length)); {
	case h.Cluster != l.Cluster:
		return ForeignCluster
	case !h.Type.known():
		return UnknownType
	case int(h.Log) >= l.Logs:
		return UnknownLog
	case int(h.Length) > longest:
		return Oversized
	case len(message) < size:
		return Truncated
	case len(message) > size:
		return Padded
	}
	return OK
}
