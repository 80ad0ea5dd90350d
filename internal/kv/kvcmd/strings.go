package kvcmd

import "strconv"

func runGet(e *execution, op *operation) Problem {
	switch entry := e.keys.Load(op.key); entry.Type {
	case None:
		return e.result(Missing)
	case String:
		return e.bytes(Value, entry.Value)
	}
	e.unreadable = op.key
	return ErrWrongType
}

func runLength(e *execution, op *operation) Problem {
	switch entry := e.keys.Load(op.key); entry.Type {
	case None:
		return e.result(Missing)
	case String:
		return e.integer(int64(len(entry.Value)))
	}
	return ErrWrongType
}

func runPut(e *execution, op *operation) Problem {
	e.keys.Overwrite(op.key, op.value, 0)
	return e.result(OK)
}

func runPutIf(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	allowed := entry.Exists() == (op.code == opPutIfPresent)
	if allowed {
		entry.Deadline = 0
		e.keys.Put(&entry, op.value)
	}
	return e.answer(allowed, False)
}

func runDelete(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	found := entry.Exists()
	if found {
		e.keys.Delete(&entry)
	}
	return e.answer(found, Missing)
}

func runIncrement(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	if entry.Type == Hash {
		return ErrWrongType
	}
	sum, problem := addInteger(entry.Value, entry.Exists(), op.number)
	if problem != noProblem {
		return problem
	}
	e.scratch = strconv.AppendInt(e.scratch[:0], sum, 10)
	e.keys.Put(&entry, e.scratch)
	return e.integer(sum)
}

func addInteger(value []byte, found bool, delta int64) (int64, Problem) {
	var old int64
	if found {
		var ok bool
		if old, ok = ParseInteger(value); !ok {
			return 0, ErrNotInteger
		}
	}
	sum := old + delta
	if (sum < old) != (delta < 0) {
		return 0, ErrOverflow
	}
	return sum, noProblem
}

func runExtend(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	switch {
	case entry.Type == Hash:
		return ErrWrongType
	case len(entry.Value)+len(op.value) > MaxValue:
		return ErrValueTooLarge
	}
	e.scratch = append(append(e.scratch[:0], entry.Value...), op.value...)
	e.keys.Put(&entry, e.scratch)
	return e.integer(int64(len(e.scratch)))
}

// AppendGetRange adds a read of the bytes from first to last, where -1 is the final byte. Its result
// is a Value, which is empty for a missing key, or Failed.
func AppendGetRange[K Text](command []byte, key K, first, last int64) []byte {
	return appendNumbers(appendKeyed(command, opGetRange, key), first, last)
}

func runGetRange(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	switch first, last, ok := Span(op.number, op.option, int64(len(entry.Value))); {
	case entry.Type == Hash:
		return ErrWrongType
	case !ok || (op.number < 0 && op.option < 0 && op.number > op.option):
		return e.bytes(Value, nil)
	default:
		return e.bytes(Value, entry.Value[first:last+1])
	}
}

// Span fits inclusive bounds, of which negative ones count from the end, to a length as Redis does. It
// returns false if nothing is between them.
func Span(first, last, length int64) (from, to int64, ok bool) {
	if first < 0 {
		first = max(first+length, 0)
	}
	if last < 0 {
		last = max(last+length, 0)
	}
	last = min(last, length-1)
	return first, last, first <= last
}

// AppendSetRange adds a write of part of a value, which is padded with zeros as needed. An empty part
// changes nothing. Its result is the length as an Integer, or Failed.
func AppendSetRange[K Text](command []byte, key K, offset int64, part []byte) []byte {
	return appendNumbers(appendField(appendKeyed(command, opSetRange, key), part), offset)
}

func runSetRange(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	switch {
	case op.number < 0:
		return ErrMalformed
	case entry.Type == Hash:
		return ErrWrongType
	case len(op.value) == 0:
		return e.integer(int64(len(entry.Value)))
	case op.number > int64(MaxValue-len(op.value)):
		return ErrValueTooLarge
	}
	value := e.padded(entry.Value, int(op.number)+len(op.value))
	copy(value[op.number:], op.value)
	e.keys.Put(&entry, value)
	return e.integer(int64(len(value)))
}

// padded copies a value to the scratch, with zeros after it up to a length. They count as read.
func (e *execution) padded(value []byte, length int) []byte {
	zeros := max(length-len(value), 0)
	e.keys.Work.Read += zeros
	e.scratch = append(append(e.scratch[:0], value...), make([]byte, zeros)...)
	return e.scratch
}

// AppendAddFloat adds a number in text to a value, taking a missing key as 0. Its result is the sum as
// a Value, or Failed.
func AppendAddFloat[K Text](command []byte, key K, delta []byte) []byte {
	return appendField(appendKeyed(command, opAddFloat, key), delta)
}

func runAddFloat(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	if entry.Type == Hash {
		return ErrWrongType
	}
	sum, problem := addFloat(e, entry.Value, entry.Exists(), op.value)
	if problem != noProblem {
		return problem
	}
	e.keys.Put(&entry, sum)
	return e.bytes(Value, sum)
}
