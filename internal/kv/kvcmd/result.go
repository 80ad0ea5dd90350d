package kvcmd

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Kind says what a Result holds.
type Kind byte

// The kinds of result.
const (
	OK Kind = iota + 1
	False
	Missing
	// Value, Key and More have Bytes.
	Value
	Key
	More
	Integer
	// Failed has the Problem of one operation, which changed nothing.
	Failed
	// rejected is the whole reply of a command that changed nothing.
	rejected
	// Spooled is the whole reply of a command whose results are in a parcel. Integer counts the parts.
	Spooled
)

// Problem is why an operation failed or a command was rejected.
type Problem byte

// The problems.
const (
	noProblem Problem = iota
	ErrMalformed
	ErrKeyTooLarge
	ErrValueTooLarge
	ErrNotInteger
	ErrOverflow
	ErrReplyTooLarge
	ErrTooMuchWork
	ErrWrongType
	ErrNotFloat
	ErrNotFinite
	// ErrChanged and ErrReserved reject a command that may well succeed when it is made again.
	ErrChanged
	ErrReserved
	ErrNoParcel
)

func (p Problem) Error() string {
	switch p {
	case ErrMalformed:
		return "the replicas do not understand the command"
	case ErrKeyTooLarge:
		return fmt.Sprintf("key is longer than %d bytes", MaxKey)
	case ErrValueTooLarge:
		return fmt.Sprintf("value is longer than %d bytes", MaxValue)
	case ErrNotInteger:
		return "value is not an integer or out of range"
	case ErrOverflow:
		return "increment or decrement would overflow"
	case ErrReplyTooLarge:
		return fmt.Sprintf("reply is longer than %d bytes", MaxReply)
	case ErrTooMuchWork:
		return fmt.Sprintf("command has more than %d operations or reads more than %d bytes", MaxOperations, MaxRead)
	case ErrWrongType:
		return "the key holds another type of value"
	case ErrNotFloat:
		return "value is not a valid float"
	case ErrNotFinite:
		return "increment would produce NaN or Infinity"
	case ErrChanged:
		return "other clients changed its keys"
	case ErrReserved:
		return "a script has reserved its keys"
	case ErrNoParcel:
		return "its parts took too long to arrive"
	default:
		return fmt.Sprintf("unknown problem %d", byte(p))
	}
}

// ErrBadReply is a reply that ends early or does not parse.
var ErrBadReply = errors.New("the reply is not the key-value store's: check the cluster's app")

// ErrNotUpgraded is what a lasting ErrMalformed means for a well-formed command. Replicas cannot say so
// themselves: below level 2 they must answer as the first release does.
var ErrNotUpgraded = errors.New("the cluster is not fully upgraded: this needs every replica to run a version with expiry and hashes")

// Result is what one operation gave.
type Result struct {
	Kind    Kind
	Problem Problem
	// Bytes points into the reply. It is not nil for an empty Value.
	Bytes   []byte
	Integer int64
}

// Rejection returns the Problem if the reply says that its whole command changed nothing, else nil.
func Rejection(reply []byte) error {
	if len(reply) == 2 && Kind(reply[0]) == rejected {
		return Problem(reply[1])
	}
	return nil
}

// Next splits the first result from a reply. The error is the command's Rejection or ErrBadReply.
func Next(reply []byte) (result Result, rest []byte, err error) {
	if len(reply) == 0 {
		return Result{}, nil, ErrBadReply
	}
	result.Kind, rest = Kind(reply[0]), reply[1:]
	ok := false
	switch result.Kind {
	case OK, False, Missing:
		ok = true
	case Value, Key, More:
		result.Bytes, rest, ok = cutField(rest)
	case Integer, Spooled:
		result.Integer, rest, ok = cutNumber(rest)
	case Failed:
		if ok = len(rest) > 0; ok {
			result.Problem, rest = Problem(rest[0]), rest[1:]
		}
	case rejected:
		if err := Rejection(reply); err != nil {
			return Result{}, nil, err
		}
	}
	if !ok {
		return Result{}, nil, ErrBadReply
	}
	return result, rest, nil
}

// Only returns the result of a reply that has exactly one.
func Only(reply []byte) (Result, error) {
	result, rest, err := Next(reply)
	if len(rest) != 0 {
		return Result{}, ErrBadReply
	}
	return result, err
}

func appendBytes(reply []byte, kind Kind, b []byte) []byte {
	return appendField(append(reply, byte(kind)), b)
}

func appendInteger(reply []byte, number int64) []byte {
	return binary.AppendVarint(append(reply, byte(Integer)), number)
}
