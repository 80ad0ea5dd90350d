package gateway

import (
	"bytes"
	"math"
	"math/bits"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const errBitOffset = "ERR bit offset is not an integer or out of range"

func parseBitOffset(arg []byte, unit int64) (int64, bool) {
	offset, ok := kvcmd.ParseInteger(arg)
	return offset * unit, ok && 0 <= offset && offset <= math.MaxUint32/unit
}

// oneBit is GETBIT, or with a third argument SETBIT.
func oneBit(_ *session, args [][]byte) call {
	field, ok := kvcmd.BitField{Width: 1}, false
	if field.Offset, ok = parseBitOffset(args[1], 1); !ok {
		return failure(errBitOffset)
	}
	if len(args) > 2 {
		if field.Number, ok = kvcmd.ParseInteger(args[2]); !ok || field.Number&^1 != 0 {
			return failure("ERR bit is not an integer or out of range")
		}
		field.Action = kvcmd.SetBits
	}
	return onKey(args, kvcmd.AppendBitFields(nil, args[0], field), renderResult)
}

var (
	bitActions   = map[string]kvcmd.BitAction{"get": kvcmd.GetBits, "set": kvcmd.SetBits, "incrby": kvcmd.AddBits}
	overflows    = map[string]kvcmd.Overflow{"wrap": kvcmd.Wrap, "sat": kvcmd.Saturate, "fail": kvcmd.Refuse}
	bitOperators = map[string]kvcmd.BitOperator{"and": kvcmd.And, "or": kvcmd.Or, "xor": kvcmd.Xor, "not": kvcmd.Not}
)

func bitFields(mayWrite bool) translator {
	return func(_ *session, args [][]byte) call {
		fields, problem := parseBitFields(args[1:])
		for _, field := range fields {
			if field.Action != kvcmd.GetBits && !mayWrite {
				problem = "ERR BITFIELD_RO only supports the GET subcommand"
			}
		}
		switch {
		case problem != "":
			return failure(problem)
		case len(fields) == 0:
			return onString(args, func(reply *replyBuffer, _ []byte) { reply.array(0) })
		}
		return onKey(args, kvcmd.AppendBitFields(nil, args[0], fields...), renderArray(len(fields)))
	}
}

func parseBitFields(args [][]byte) (fields []kvcmd.BitField, problem string) {
	var overflow kvcmd.Overflow
	for len(args) > 0 {
		action, ok := bitActions[keyword(args[0])]
		count := 4
		if action == kvcmd.GetBits {
			count = 3
		}
		switch {
		case keyword(args[0]) == "overflow" && len(args) > 1:
			if overflow, ok = overflows[keyword(args[1])]; !ok {
				return nil, "ERR Invalid OVERFLOW type specified"
			}
			args = args[2:]
		case !ok || len(args) < count:
			return nil, errSyntax
		default:
			field := kvcmd.BitField{Action: action, Overflow: overflow}
			if problem := parseBitField(&field, args[1:count]); problem != "" {
				return nil, problem
			}
			fields, args = append(fields, field), args[count:]
		}
	}
	return fields, ""
}

// parseBitField reads a type, an offset and perhaps a number.
func parseBitField(field *kvcmd.BitField, args [][]byte) (problem string) {
	width, unsigned := bytes.CutPrefix(args[0], []byte("u"))
	if !unsigned {
		width, field.Signed = bytes.CutPrefix(width, []byte("i"))
	}
	var ok bool
	field.Width, ok = kvcmd.ParseInteger(width)
	if !ok || unsigned == field.Signed || field.Width < 1 || field.Width > 64 || (unsigned && field.Width == 64) {
		return "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."
	}
	offset, inFields := bytes.CutPrefix(args[1], []byte("#"))
	unit := int64(1)
	if inFields {
		unit = field.Width
	}
	if field.Offset, ok = parseBitOffset(offset, unit); !ok {
		return errBitOffset
	}
	if len(args) > 2 {
		if field.Number, ok = kvcmd.ParseInteger(args[2]); !ok {
			return errNotInteger
		}
	}
	return ""
}

func combineBits(_ *session, args [][]byte) call {
	switch operator, known := bitOperators[keyword(args[0])]; {
	case !known:
		return failure(errSyntax)
	case operator == kvcmd.Not && len(args) != 3:
		return failure("ERR BITOP NOT must be called with a single source key.")
	default:
		return call{operations: kvcmd.AppendCombineBits(nil, args[1], operator, args[2:]), keys: args[1:], render: renderResult}
	}
}

// bitRange is the optional start, end and unit of BITCOUNT or BITPOS.
type bitRange struct {
	first, last int64
	// unit is in bits.
	unit int64
}

func parseBitRange(args [][]byte) (r bitRange, notInteger, badUnit bool) {
	r = bitRange{0, -1, 8}
	for i, bound := range []*int64{&r.first, &r.last}[:min(len(args), 2)] {
		var ok bool
		*bound, ok = kvcmd.ParseInteger(args[i])
		notInteger = notInteger || !ok
	}
	if len(args) > 2 {
		r.unit = map[string]int64{"byte": 8, "bit": 1}[keyword(args[2])]
	}
	return r, notInteger, r.unit == 0
}

// bytesOf visits the bytes that the range touches, each with a mask of its bits that are inside.
func (r bitRange) bytesOf(value []byte, visit func(index int64, mask byte) bool) (empty bool) {
	first, last, ok := kvcmd.Span(r.first, r.last, int64(len(value))*8/r.unit)
	first, last = first*r.unit, last*r.unit+r.unit-1
	for index := first / 8; ok && index <= last/8; index++ {
		if !visit(index, 0xff>>max(first-index*8, 0)&(0xff<<max(index*8+7-last, 0))) {
			break
		}
	}
	return !ok
}

// countBits and findBit fetch the whole value. As in Redis, a missing key hides a mistake in the range.
func countBits(_ *session, args [][]byte) call {
	return onString(args, func(reply *replyBuffer, value []byte) {
		switch r, notInteger, badUnit := parseBitRange(args[1:]); {
		case value == nil:
			reply.integer(0)
		case len(args) == 2 || len(args) > 4:
			reply.fail(errSyntax)
		case notInteger:
			reply.fail(errNotInteger)
		case r.first < 0 && r.last < 0 && r.first > r.last:
			reply.integer(0)
		case badUnit:
			reply.fail(errSyntax)
		default:
			count := 0
			r.bytesOf(value, func(index int64, mask byte) bool {
				count += bits.OnesCount8(value[index] & mask)
				return true
			})
			reply.integer(int64(count))
		}
	})
}

func findBit(_ *session, args [][]byte) call {
	bit, ok := kvcmd.ParseInteger(args[1])
	switch {
	case !ok:
		return failure(errNotInteger)
	case bit&^1 != 0:
		return failure("ERR The bit argument must be 1 or 0.")
	}
	return onString(args, func(reply *replyBuffer, value []byte) {
		_, badStart, _ := parseBitRange(args[2:min(len(args), 3)])
		switch r, notInteger, badUnit := parseBitRange(args[2:]); {
		case value == nil:
			reply.integer(-bit)
		case len(args) > 5 || (badUnit && !badStart):
			reply.fail(errSyntax)
		case notInteger:
			reply.fail(errNotInteger)
		default:
			found := int64(-1)
			empty := r.bytesOf(value, func(index int64, mask byte) bool {
				if wanted := (value[index] ^ byte(bit-1)) & mask; wanted != 0 {
					found = index*8 + int64(bits.LeadingZeros8(wanted))
				}
				return found < 0
			})
			if found < 0 && bit == 0 && len(args) < 4 && !empty {
				found = int64(len(value)) * 8 // With no end given, zeros follow the value.
			}
			reply.integer(found)
		}
	})
}
