package wire

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// Bounds that proposers and replicas share. Replicas apply them deterministically, so they are
// part of the format.
const (
	// MaxCommand bounds a command and MaxReply its reply.
	MaxCommand = 2 << 20
	MaxReply   = 2 << 20
	// MaxResult bounds the replies to one value: its commands run until the result passes MaxReply.
	MaxResult = 2*MaxReply + 16
	// SessionWindow bounds Seq minus Floor.
	SessionWindow = 4096
	// PullWindow is the number of Reply packets sent for a new result or for one Pull.
	PullWindow = 32
)

// Kind says what a value asks the replicas to do. The empty value is a no-op.
type Kind uint8

// The kinds of value.
const (
	// KindRegister opens a session, whose id is the value's position plus one. Seq is echoed.
	KindRegister Kind = 1
	// KindCommands has a body of zero or more commands, each after its 16-bit length.
	KindCommands Kind = 2
	// KindFragment has a body of a FragmentHead and a part of one command. All the fragments of a
	// command share one Seq, and count only in order.
	KindFragment Kind = 3
	// KindClose ends the session. It has no reply.
	KindClose Kind = 4
	// KindMarker, in a partition's log, holds the partition until the extra log has been applied
	// up to the position in Session; see Marker.
	KindMarker Kind = 5
	// KindCut, in the extra log, has the replicas that expect the id in Session take a snapshot.
	KindCut Kind = 6
	// KindLevel raises its log to the level in Session; see LevelChange.
	KindLevel Kind = 7
)

// Sizes within a value.
const (
	EnvelopeSize = 28
	// ExtraEnvelopeSize is the envelope's size in the extra log, where it names partitions.
	ExtraEnvelopeSize = EnvelopeSize + 8
	CommandHeadSize   = 2
	FragmentHeadSize  = 8
)

// retryBit, in an envelope's first word, follows the bits of the seven possible responders.
const retryBit = 1 << 55

// Envelope starts every value that is not empty.
type Envelope struct {
	Kind Kind
	// Responders is the set of replicas that reply, one bit each.
	Responders uint8
	// Retry marks every copy but the first. Replies repeat it, which tells a slow answer from a loss.
	Retry   bool
	ReplyTo packet.Addr
	// Client is a random tag that tells apart the clients that have used one address.
	Client  uint32
	Session uint64
	// Seq numbers the session's values from 0, and never wraps. A retry keeps its Seq.
	Seq uint32
	// Floor says that the proposer is done with every lower Seq: none runs from now on, and their
	// results and fragments are dropped.
	Floor uint32
	// Partitions is the set that a value in the extra log involves, one bit each.
	Partitions uint64
}

// Marker returns the one valid envelope of a marker. A stray value taken for a marker would hold its
// partition for ever, so it repeats the cluster id and, inverted, the position.
func Marker(cluster uint32, waitsFor uint64) Envelope {
	return Envelope{Kind: KindMarker, Client: cluster, Session: waitsFor, Seq: ^uint32(waitsFor >> 32), Floor: ^uint32(waitsFor)}
}

// EnvelopeSizeIn returns the envelope's size in the extra log or in a partition's log.
func EnvelopeSizeIn(extraLog bool) int {
	if extraLog {
		return ExtraEnvelopeSize
	}
	return EnvelopeSize
}

// Put writes the envelope to the start of value.
func (e *Envelope) Put(value []byte, extraLog bool) {
	b := (*[EnvelopeSize]byte)(value)
	first := uint64(e.Kind)<<56 | uint64(e.Responders)<<48 | uint64(e.ReplyTo)
	if e.Retry {
		first |= retryBit
	}
	binary.BigEndian.PutUint64(b[0:], first)
	binary.BigEndian.PutUint32(b[8:], e.Client)
	binary.BigEndian.PutUint64(b[12:], e.Session)
	binary.BigEndian.PutUint32(b[20:], e.Seq)
	binary.BigEndian.PutUint32(b[24:], e.Floor)
	if extraLog {
		binary.BigEndian.PutUint64(value[EnvelopeSize:], e.Partitions)
	}
}

// Get reads the envelope and returns the body after it, or false if value is too short.
func (e *Envelope) Get(value []byte, extraLog bool) (body []byte, ok bool) {
	size := EnvelopeSizeIn(extraLog)
	if len(value) < size {
		return nil, false
	}
	first := binary.BigEndian.Uint64(value)
	e.Kind, e.Responders, e.ReplyTo = Kind(first>>56), uint8(first&^retryBit>>48), packet.Addr(first&(1<<48-1))
	e.Retry = first&retryBit != 0
	e.Client = binary.BigEndian.Uint32(value[8:])
	e.Session = binary.BigEndian.Uint64(value[12:])
	e.Seq = binary.BigEndian.Uint32(value[20:])
	e.Floor = binary.BigEndian.Uint32(value[24:])
	e.Partitions = 0
	if extraLog {
		e.Partitions = binary.BigEndian.Uint64(value[EnvelopeSize:])
	}
	return value[size:], true
}

// AppendCommand adds a command to the body of a KindCommands value.
func AppendCommand(body, command []byte) []byte {
	return append(binary.BigEndian.AppendUint16(body, uint16(len(command))), command...)
}

// NextCommand splits the first command from a KindCommands body, or returns false if there is no
// whole one.
func NextCommand(body []byte) (command, rest []byte, ok bool) {
	if len(body) < CommandHeadSize {
		return nil, nil, false
	}
	end := CommandHeadSize + int(binary.BigEndian.Uint16(body))
	if end > len(body) {
		return nil, nil, false
	}
	return body[CommandHeadSize:end:end], body[end:], true
}

// FragmentHead places a fragment in its command.
type FragmentHead struct{ Offset, Total uint32 }

// Append adds the head to the body of a KindFragment value.
func (f FragmentHead) Append(body []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(body, f.Offset), f.Total)
}

// Get reads the head and returns the fragment's bytes, or false if they do not fit a command.
func (f *FragmentHead) Get(body []byte) (part []byte, ok bool) {
	if len(body) <= FragmentHeadSize {
		return nil, false
	}
	f.Offset, f.Total = binary.BigEndian.Uint32(body), binary.BigEndian.Uint32(body[4:])
	part = body[FragmentHeadSize:]
	return part, f.Total <= MaxCommand && uint64(f.Offset)+uint64(len(part)) <= uint64(f.Total)
}
