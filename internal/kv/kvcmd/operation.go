package kvcmd

import "encoding/binary"

// operation is one decoded operation. A scan has its prefix in key, its start in value and its
// limit in number.
type operation struct {
	code       opcode
	key, value []byte
	number     int64
}

// fields is the set of fields that follow a code, in this order.
type fields uint8

const (
	hasKey fields = 1 << iota
	hasValue
	hasNumber
)

var fieldsOf = [opcodeCount]fields{
	opNoop:         hasValue,
	opGet:          hasKey,
	opPut:          hasKey | hasValue,
	opDelete:       hasKey,
	opIncrement:    hasKey | hasNumber,
	opPutIfAbsent:  hasKey | hasValue,
	opPutIfPresent: hasKey | hasValue,
	opExtend:       hasKey | hasValue,
	opLength:       hasKey,
	opScan:         hasKey | hasValue | hasNumber,
	opScanKeys:     hasKey | hasValue | hasNumber,
	opIfAbsent:     hasKey,
	opIfPresent:    hasKey,
	opIfEqual:      hasKey | hasValue,
	opIfDigest:     hasKey | hasValue,
}

// decode reads the first operation of a command that is not empty, and returns the rest.
func (o *operation) decode(command []byte) ([]byte, Problem) {
	*o = operation{code: opcode(command[0])}
	if o.code == 0 || o.code >= opcodeCount {
		return nil, ErrMalformed
	}
	rest, ok, has := command[1:], true, fieldsOf[o.code]
	if has&hasKey != 0 {
		o.key, rest, ok = cutField(rest)
	}
	if ok && has&hasValue != 0 {
		o.value, rest, ok = cutField(rest)
	}
	if ok && has&hasNumber != 0 {
		o.number, rest, ok = cutNumber(rest)
	}
	switch {
	case !ok:
		return nil, ErrMalformed
	case len(o.key) > MaxKey:
		return nil, ErrKeyTooLarge
	case len(o.value) > MaxValue:
		return nil, ErrValueTooLarge
	}
	return rest, noProblem
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	length, size := binary.Uvarint(b)
	if size <= 0 || length > uint64(len(b)-size) {
		return nil, nil, false
	}
	end := size + int(length)
	return b[size:end:end], b[end:], true
}

func cutNumber(b []byte) (number int64, rest []byte, ok bool) {
	number, size := binary.Varint(b)
	if size <= 0 {
		return 0, nil, false
	}
	return number, b[size:], true
}
