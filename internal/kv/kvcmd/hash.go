package kvcmd

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
)

// An operation on a hash takes a missing key for an empty hash. On a string its one result is Failed.

// hash is the key of an operation.
type hash struct {
	keyspace.Fields
	entry *keyspace.Entry
}

func onHash(run func(*execution, *operation, hash) Problem) func(*execution, *operation) Problem {
	return func(e *execution, op *operation) Problem {
		entry := e.keys.Load(op.key)
		if entry.Type == String {
			return ErrWrongType
		}
		return run(e, op, hash{keyspace.FieldsOf(&e.keys, &entry), &entry})
	}
}

// AppendHashSet adds a write of fields, given as names and values in turn. Its result is an Integer that
// counts the new ones. With onlyNew it leaves the others as they are.
func AppendHashSet[K Text](command []byte, key K, pairs [][]byte, onlyNew bool) []byte {
	return appendNumbers(appendList(appendKeyed(command, opHashSet, key), pairs), flag(onlyNew))
}

func runHashSet(e *execution, op *operation, h hash) Problem {
	var added int64
	changed := false
	for pair := range slices.Chunk(slices.Collect(items(op.list)), 2) {
		if problem := e.pastLimit(); problem != noProblem {
			return problem
		}
		if op.option != 0 {
			if _, found := h.Get(pair[0]); found {
				continue
			}
		}
		added, changed = added+flag(h.Set(pair[0], pair[1])), true
	}
	if changed {
		e.keys.Update(h.entry)
	}
	return e.integer(added)
}

// AppendHashGet adds a read of fields, whose results are a Value or Missing for each.
func AppendHashGet[K Text](command []byte, key K, names [][]byte) []byte {
	return appendList(appendKeyed(command, opHashGet, key), names)
}

func runHashGet(e *execution, op *operation, h hash) Problem {
	for name := range items(op.list) {
		if field, found := h.Get(name); found {
			e.reply = appendBytes(e.reply, Value, field.Value)
		} else {
			e.reply = append(e.reply, byte(Missing))
		}
		if problem := e.pastLimit(); problem != noProblem {
			return problem
		}
	}
	return noProblem
}

// AppendHashDelete adds a removal of fields, whose result is an Integer that counts those that were there.
func AppendHashDelete[K Text](command []byte, key K, names [][]byte) []byte {
	return appendList(appendKeyed(command, opHashDelete, key), names)
}

func runHashDelete(e *execution, op *operation, h hash) Problem {
	var removed int64
	for name := range items(op.list) {
		removed += flag(h.Delete(name))
		if problem := e.pastLimit(); problem != noProblem {
			return problem
		}
	}
	if removed > 0 {
		e.keys.Update(h.entry)
	}
	return e.integer(removed)
}

// AppendHashLength adds a read whose result is the number of fields as an Integer.
func AppendHashLength[K Text](command []byte, key K) []byte {
	return appendKeyed(command, opHashLength, key)
}

func runHashLength(e *execution, _ *operation, h hash) Problem { return e.integer(h.entry.Fields) }

// AppendHashFieldLength is AppendLength for a field.
func AppendHashFieldLength[K Text](command []byte, key K, name []byte) []byte {
	return appendField(appendKeyed(command, opHashFieldLength, key), name)
}

func runHashFieldLength(e *execution, op *operation, h hash) Problem {
	if field, found := h.Get(op.name); found {
		return e.integer(int64(len(field.Value)))
	}
	return e.result(Missing)
}

// AppendHashIncrement is AppendIncrement for a field.
func AppendHashIncrement[K Text](command []byte, key K, name []byte, delta int64) []byte {
	return appendNumbers(appendField(appendKeyed(command, opHashIncrement, key), name), delta)
}

func runHashIncrement(e *execution, op *operation, h hash) Problem {
	field, found := h.Get(op.name)
	sum, problem := addInteger(field.Value, found, op.number)
	if problem != noProblem {
		return problem
	}
	h.Set(op.name, strconv.AppendInt(e.scratch[:0], sum, 10))
	e.keys.Update(h.entry)
	return e.integer(sum)
}

// AppendHashAddFloat is AppendAddFloat for a field.
func AppendHashAddFloat[K Text](command []byte, key K, name, delta []byte) []byte {
	return appendField(appendField(appendKeyed(command, opHashAddFloat, key), name), delta)
}

func runHashAddFloat(e *execution, op *operation, h hash) Problem {
	field, found := h.Get(op.name)
	sum, problem := addFloat(e, field.Value, found, op.value)
	if problem != noProblem {
		return problem
	}
	h.Set(op.name, sum)
	e.keys.Update(h.entry)
	return e.bytes(Value, sum)
}

// HashParts says what a read gives for each field: its name as a Key, its Value, or both.
type HashParts int64

// The parts.
const (
	Names HashParts = 1 << iota
	Values
)

// AppendHashRead adds a read of all the fields, in the order in which they were added. Its results are
// their parts, and then OK.
func AppendHashRead[K Text](command []byte, key K, parts HashParts) []byte {
	return appendNumbers(appendKeyed(command, opHashRead, key), int64(parts))
}

func runHashRead(e *execution, op *operation, h hash) Problem {
	if h.entry.Fields > MaxOperations {
		return ErrTooMuchWork
	}
	var fields []keyspace.Field
	parts, room := HashParts(op.option), e.room
	h.Scan(nil, func(field keyspace.Field) bool {
		kept := keyspace.Field{Order: field.Order}
		if parts&Names != 0 {
			kept.Name = bytes.Clone(field.Name)
		}
		if parts&Values != 0 {
			kept.Value = bytes.Clone(field.Value)
		}
		fields, room = append(fields, kept), room-len(kept.Name)-len(kept.Value)
		// Stopping short leaves the command past a limit, which rejects it.
		return room >= 0 && e.keys.Work.Read <= MaxRead
	})
	slices.SortFunc(fields, func(a, b keyspace.Field) int { return cmp.Compare(a.Order, b.Order) })
	for _, field := range fields {
		appendParts(e, field, parts)
	}
	return e.result(OK)
}

func appendParts(e *execution, field keyspace.Field, parts HashParts) {
	if parts&Names != 0 {
		e.reply = appendBytes(e.reply, Key, field.Name)
	}
	if parts&Values != 0 {
		e.reply = appendBytes(e.reply, Value, field.Value)
	}
}

// AppendHashScan is AppendScan for the fields of a hash.
func AppendHashScan[K Text](command []byte, key K, start []byte, limit int) []byte {
	return appendNumbers(appendField(appendKeyed(command, opHashScan, key), start), int64(limit))
}

func runHashScan(e *execution, op *operation, h hash) Problem {
	return e.endPage(appendFields(e, h, op.name, 0, min(max(op.number, 1), MaxPage), pageBytes))
}

// appendFields passes over skip fields, gives up to limit, and returns the name of the next or nil.
func appendFields(e *execution, h hash, start []byte, skip, limit int64, size int) (next []byte) {
	full := len(e.reply) + size
	h.Scan(start, func(field keyspace.Field) bool {
		switch {
		case skip > 0 && e.keys.Work.Read < pageRead:
			skip--
		case limit == 0 || len(e.reply) >= full:
			next = bytes.Clone(field.Name)
		default:
			appendParts(e, field, Names|Values)
			limit--
		}
		return next == nil
	})
	return next
}

// AppendHashSample adds a read of up to count fields that follow each other by name, from a place that the
// seed picks among the first MaxPage. Its results are a Key and a Value for each, and then OK.
func AppendHashSample[K Text](command []byte, key K, count, seed int64) []byte {
	return appendNumbers(appendKeyed(command, opHashSample, key), count, seed)
}

func runHashSample(e *execution, op *operation, h hash) Problem {
	count := min(max(op.number, 1), MaxOperations)
	places := min(max(h.entry.Fields-count, 0), MaxPage) + 1
	appendFields(e, h, nil, int64(uint64(op.option)%uint64(places)), count, e.room+1)
	return e.result(OK)
}
