package wire

import "encoding/binary"

// Status says what became of a value.
type Status uint8

// The statuses of a Reply.
const (
	// StatusDone is followed by the bytes of the result from Offset on, of Total in all.
	StatusDone Status = 1
	// StatusRegistered gives the new Session.
	StatusRegistered Status = 2
	// StatusUnknownSession says that this copy of the value did not run. An earlier one may have.
	StatusUnknownSession Status = 3
	// StatusHeld says that the replicas hold the command's first Offset bytes. It is sent for
	// every FragmentsPerAck fragments.
	StatusHeld Status = 4
	// StatusResend is StatusHeld for a fragment that was not taken, because it does not start at
	// Offset or there is no room yet. Total is where that fragment started.
	StatusResend Status = 5
)

// FragmentsPerAck is the number of fragments in order for each StatusHeld.
const FragmentsPerAck = 8

// ReplyHeadSize is the size of a ReplyHead.
const ReplyHeadSize = 21

// ReplyHead starts the value of a Reply or a Pull.
type ReplyHead struct {
	Status        Status
	Session       uint64
	Seq           uint32
	Offset, Total uint32
}

// Bytes encodes the head.
func (r *ReplyHead) Bytes() (b [ReplyHeadSize]byte) {
	binary.BigEndian.PutUint64(b[0:], r.Session)
	binary.BigEndian.PutUint32(b[8:], r.Seq)
	binary.BigEndian.PutUint32(b[12:], r.Offset)
	binary.BigEndian.PutUint32(b[16:], r.Total)
	b[20] = byte(r.Status)
	return b
}

// Get reads the head and returns the part of the result after it, or false if that is malformed.
func (r *ReplyHead) Get(value []byte) (part []byte, ok bool) {
	if len(value) < ReplyHeadSize {
		return nil, false
	}
	r.Session = binary.BigEndian.Uint64(value)
	r.Seq = binary.BigEndian.Uint32(value[8:])
	r.Offset = binary.BigEndian.Uint32(value[12:])
	r.Total = binary.BigEndian.Uint32(value[16:])
	r.Status = Status(value[20])
	part = value[ReplyHeadSize:]
	fits := r.Total <= MaxResult && uint64(r.Offset)+uint64(len(part)) <= uint64(r.Total)
	return part, r.Status != StatusDone || fits
}

// Outcome says what became of one command. A result lists one outcome for each command that ran,
// in order; the commands after the last one did not run and never will under this Seq.
type Outcome uint8

// The outcomes. A command with any but Applied changed nothing.
const (
	// ReplyTooLarge is a command whose reply passed MaxReply.
	ReplyTooLarge Outcome = iota
	// UndeclaredKey is a command that touched a key outside its partitions.
	UndeclaredKey
	// WritesTooLarge is a command that wrote more than a replica takes from one command.
	WritesTooLarge
	// Applied is a command that ran. On the wire it is this number plus the reply's length.
	Applied Outcome = 8
)

// AppendOutcome adds one command's outcome to a result. Only Applied has a reply.
func AppendOutcome(result []byte, outcome Outcome, reply []byte) []byte {
	if outcome != Applied {
		return append(result, byte(outcome))
	}
	if len(reply) == 0 {
		return append(result, byte(Applied))
	}
	return append(binary.AppendUvarint(result, uint64(Applied)+uint64(len(reply))), reply...)
}

// NextOutcome splits the first outcome from a result, or returns false if there is no whole one.
func NextOutcome(result []byte) (outcome Outcome, reply, rest []byte, ok bool) {
	code, size := binary.Uvarint(result)
	if size <= 0 {
		return 0, nil, nil, false
	}
	rest = result[size:]
	if code < uint64(Applied) {
		return Outcome(code), nil, rest, true
	}
	length := code - uint64(Applied)
	if length > uint64(len(rest)) {
		return 0, nil, nil, false
	}
	return Applied, rest[:length:length], rest[length:], true
}
