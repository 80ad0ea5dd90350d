package kvcmd

import (
	"math"
	"math/big"
	"slices"
)

// BitAction is what is done to a BitField.
type BitAction int64

// The actions. GetBits and SetBits give the old number, and AddBits the new one.
const (
	GetBits BitAction = iota
	SetBits
	AddBits
)

// Overflow is what becomes of a number that does not fit its BitField.
type Overflow int64

// The ways to overflow. Refuse leaves the field as it is, and gives Missing.
const (
	Wrap Overflow = iota
	Saturate
	Refuse
)

// BitField is an integer within a value, whose bit 0 is the highest of its first byte.
type BitField struct {
	Action   BitAction
	Overflow Overflow
	Signed   bool
	// Width is at most 64 if Signed, else 63.
	Width, Offset, Number int64
}

// AppendBitFields adds actions on one value, which grows to hold those that write. Its results are an
// Integer or Missing for each, or one Failed.
func AppendBitFields[K Text](command []byte, key K, fields ...BitField) []byte {
	list := make([][]byte, len(fields))
	for i, f := range fields {
		list[i] = appendNumbers(nil, int64(f.Action), int64(f.Overflow), flag(f.Signed), f.Width, f.Offset, f.Number)
	}
	return appendList(appendKeyed(command, opBitFields, key), list)
}

func decodeBitField(b []byte) (f BitField, ok bool) {
	var signed int64
	for _, number := range []*int64{(*int64)(&f.Action), (*int64)(&f.Overflow), &signed, &f.Width, &f.Offset, &f.Number} {
		if *number, b, ok = cutNumber(b); !ok {
			return f, false
		}
	}
	f.Signed = signed != 0
	return f, GetBits <= f.Action && f.Action <= AddBits && Wrap <= f.Overflow && f.Overflow <= Refuse &&
		1 <= f.Width && f.Width <= 63+flag(f.Signed) && 0 <= f.Offset && f.Offset <= math.MaxUint32
}

func runBitFields(e *execution, op *operation) Problem {
	var fields []BitField
	length := 0
	for item := range items(op.list) {
		f, ok := decodeBitField(item)
		if !ok {
			return ErrMalformed
		}
		if e.keys.Work.Operations++; e.keys.Work.Operations > MaxOperations {
			return ErrTooMuchWork
		}
		if fields = append(fields, f); f.Action != GetBits {
			length = max(length, int((f.Offset+f.Width+7)/8))
		}
	}
	entry := e.keys.Load(op.key)
	switch {
	case entry.Type == Hash:
		return ErrWrongType
	case length > MaxValue:
		return ErrValueTooLarge
	}
	value, changed := e.padded(entry.Value, length), length > len(entry.Value)
	for _, f := range fields {
		old := f.read(value)
		next, ok := f.next(old)
		switch {
		case !ok:
			e.reply = append(e.reply, byte(Missing))
			continue
		case f.Action == AddBits:
			e.reply = appendInteger(e.reply, next)
		default:
			e.reply = appendInteger(e.reply, old)
		}
		if next != old {
			f.write(value, next)
			changed = true
		}
	}
	if changed {
		e.keys.Put(&entry, value)
	}
	return noProblem
}

func (f *BitField) read(value []byte) (number int64) {
	for bit := f.Offset; bit < f.Offset+f.Width; bit++ {
		if number <<= 1; bit/8 < int64(len(value)) {
			number |= int64(value[bit/8] >> (7 - bit%8) & 1)
		}
	}
	return f.wrap(number)
}

func (f *BitField) write(value []byte, number int64) {
	for bit := f.Offset + f.Width - 1; bit >= f.Offset; bit, number = bit-1, number>>1 {
		shift := 7 - bit%8
		value[bit/8] = value[bit/8]&^(1<<shift) | byte(number&1)<<shift
	}
}

func (f *BitField) wrap(number int64) int64 {
	unused := 64 - f.Width
	if f.Signed {
		return number << unused >> unused
	}
	return int64(uint64(number) << unused >> unused)
}

// next returns what the field is to hold, or false if the action is refused.
func (f *BitField) next(old int64) (int64, bool) {
	wanted, low := big.NewInt(f.Number), f.Number
	switch {
	case f.Action == GetBits:
		return old, true
	case f.Action == AddBits:
		wanted.Add(wanted, big.NewInt(old))
		low += old
	case !f.Signed:
		wanted.SetUint64(uint64(f.Number)) // As in Redis, a negative number is then too large.
	}
	wrapped := f.wrap(low)
	if fits := wanted.IsInt64() && wanted.Int64() == wrapped; fits || f.Overflow != Saturate {
		return wrapped, fits || f.Overflow == Wrap
	}
	largest := int64(uint64(1)<<(f.Width-flag(f.Signed)) - 1)
	switch {
	case wanted.Sign() > 0:
		return largest, true
	case f.Signed:
		return -largest - 1, true
	}
	return 0, true
}

// BitOperator combines values bit by bit.
type BitOperator int64

// The operators. Not takes one value.
const (
	And BitOperator = iota
	Or
	Xor
	Not
)

// AppendCombineBits adds a write of what the operator makes of other keys' values, which are padded with
// zeros to the longest. If that is empty the key is deleted. Its result is the length as an Integer, or Failed.
func AppendCombineBits[K Text](command []byte, key K, operator BitOperator, sources [][]byte) []byte {
	return appendNumbers(appendList(appendKeyed(command, opCombineBits, key), sources), int64(operator))
}

func runCombineBits(e *execution, op *operation) Problem {
	operator, sources := BitOperator(op.option), slices.Collect(items(op.list))
	if operator < And || operator > Not || (operator == Not && len(sources) != 1) {
		return ErrMalformed
	}
	var combined []byte
	for i, key := range sources {
		source := e.keys.Load(key)
		if source.Type == Hash {
			return ErrWrongType
		}
		e.keys.Work.Operations++
		e.keys.Work.Read += len(combined)
		if problem := e.pastLimit(); problem != noProblem {
			return problem
		}
		combined = append(combined, make([]byte, max(len(source.Value)-len(combined), 0))...)
		if operator == And && i == 0 {
			copy(combined, source.Value)
		}
		operator.apply(combined, source.Value)
	}
	if len(combined) > 0 {
		e.keys.Overwrite(op.key, combined, 0)
	} else if entry := e.keys.Load(op.key); entry.Exists() {
		e.keys.Delete(&entry)
	}
	return e.integer(int64(len(combined)))
}

func (o BitOperator) apply(combined, value []byte) {
	for i, b := range value {
		switch o {
		case And:
			combined[i] &= b
		case Or:
			combined[i] |= b
		case Xor:
			combined[i] ^= b
		case Not:
			combined[i] = ^b
		}
	}
	if o == And {
		clear(combined[len(value):])
	}
}
