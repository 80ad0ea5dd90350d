package kvcmd

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
)

// Parcel names a command or a reply of up to MaxParcel bytes that is kept in the store for two minutes, so
// that it can travel in parts and still take effect, or be read, at one instant.
type Parcel = keyspace.Parcel

const maxParts = MaxParcel / PartSize

// AppendPutPart adds the storing of a parcel's next part.
func AppendPutPart(command []byte, parcel Parcel, index int, part []byte) []byte {
	return appendNumbers(appendField(appendKeyed(command, opPutPart, parcel.Key), part), parcel.ID, int64(index))
}

func (o *operation) parcel() Parcel { return Parcel{Key: o.key, ID: o.number} }

func runPutPart(e *execution, op *operation) Problem {
	switch {
	case op.option < 0 || op.option >= maxParts:
		return ErrMalformed
	case !op.parcel().PutPart(&e.keys, byte(op.option), op.value):
		return ErrNoParcel
	}
	return noProblem
}

// AppendGetPart adds a read of a part, whose result is a Value.
func AppendGetPart(command []byte, parcel Parcel, index int) []byte {
	return appendNumbers(appendKeyed(command, opGetPart, parcel.Key), parcel.ID, int64(index))
}

func runGetPart(e *execution, op *operation) Problem {
	if part, found := op.parcel().Part(&e.keys, byte(op.option)); found {
		return e.bytes(Value, part)
	}
	return ErrNoParcel
}

// AppendRunParcel adds the operations that are in a parcel of so many parts.
func AppendRunParcel(command []byte, parcel Parcel, parts int) []byte {
	return appendNumbers(appendKeyed(command, opRunParcel, parcel.Key), parcel.ID, int64(parts))
}

func runParcel(e *execution, op *operation) Problem {
	if e.inParcel || op.option < 0 || op.option > maxParts {
		return ErrMalformed
	}
	var operations []byte
	for index := range byte(op.option) {
		part, found := op.parcel().Part(&e.keys, index)
		if !found {
			return ErrNoParcel
		}
		operations = append(operations, part...)
	}
	e.inParcel = true
	problem := e.all(operations)
	e.inParcel = false
	return problem
}

// AppendSpool lets the results take MaxParcel bytes. If they pass MaxReply they go to the parcel, and the
// reply is Spooled.
func AppendSpool(command []byte, parcel Parcel) []byte {
	return appendNumbers(appendKeyed(command, opSpool, parcel.Key), parcel.ID)
}

func runSpool(e *execution, op *operation) Problem {
	e.room, e.spoolTo = MaxParcel, op.parcel()
	return noProblem
}

func spool(e *execution) {
	results := e.reply[e.start:]
	if len(results) <= MaxReply {
		return
	}
	var parts byte
	for part := range slices.Chunk(results, PartSize) {
		e.spoolTo.PutPart(&e.keys, parts, part)
		parts++
	}
	e.reply = appendNumbers(append(e.reply[:e.start], byte(Spooled)), int64(parts))
}
