package kvcmd

import (
	"bytes"
	"crypto/sha256"
	"math"

	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
)

// These operations let a client read in one command, decide, and write in another on condition that
// nothing has changed. WATCH and scripts are made of them.

// Leases are cut to these, in milliseconds, so that a client that dies leaves nothing behind for long.
const (
	MaxWatchLease       = 60 * 60 * 1000
	MaxReservationLease = 15 * 1000
)

// AppendWatch adds a read of the key's version, as an Integer. Any write ends the version, and so does
// the key's expiry. It may also end after the lease.
func AppendWatch[K Text](command []byte, key K, lease int64) []byte {
	return appendNumbers(appendKeyed(command, opWatch, key), lease)
}

func runWatch(e *execution, op *operation) Problem {
	return e.integer(keyspace.Watch(&e.keys, op.key, min(max(op.number, 1), MaxWatchLease)))
}

// AppendRequireUnchanged rejects the command with ErrChanged unless the key has the version.
func AppendRequireUnchanged[K Text](command []byte, key K, version int64) []byte {
	return appendNumbers(appendKeyed(command, opRequireUnchanged, key), version)
}

func runRequireUnchanged(e *execution, op *operation) Problem {
	if !keyspace.Unchanged(&e.keys, op.key, op.number) {
		return ErrChanged
	}
	return noProblem
}

// AppendYield has ErrReserved reject the command if it writes a key that is reserved for a lower ticket.
// The ticket 0 comes after all others.
func AppendYield(command []byte, ticket int64) []byte {
	return appendNumbers(append(command, byte(opYield)), ticket)
}

func runYield(e *execution, op *operation) Problem {
	if e.keys.Ticket = op.number; op.number <= 0 {
		e.keys.Ticket = math.MaxInt64
	}
	return noProblem
}

// AppendReserve reserves a key for the ticket of AppendYield, until it is written or the lease ends.
func AppendReserve[K Text](command []byte, key K, lease int64) []byte {
	return appendNumbers(appendKeyed(command, opReserve, key), lease)
}

func runReserve(e *execution, op *operation) Problem {
	keyspace.Reserve(&e.keys, op.key, min(max(op.number, 1), MaxReservationLease))
	return noProblem
}

// AppendRelease ends the ticket's reservation of a key.
func AppendRelease[K Text](command []byte, key K) []byte { return appendKeyed(command, opRelease, key) }

func runRelease(e *execution, op *operation) Problem {
	keyspace.Release(&e.keys, op.key)
	return noProblem
}

// AppendAsOf has later operations judge their keys' deadlines by an earlier Unix time in milliseconds. All
// those keys must have been required unchanged since then, or one that has expired could come back.
func AppendAsOf(command []byte, milliseconds int64) []byte {
	return appendNumbers(append(command, byte(opAsOf)), milliseconds)
}

func runAsOf(e *execution, op *operation) Problem {
	e.keys.AsOf = op.number
	return noProblem
}

// AppendForget drops the results so far.
func AppendForget(command []byte) []byte { return append(command, byte(opForget)) }

func runForget(e *execution, _ *operation) Problem {
	e.reply = e.reply[:e.start]
	return noProblem
}

// AppendRequireResults drops the results so far, and rejects the command with ErrChanged unless they are these.
func AppendRequireResults(command, results []byte) []byte {
	digest := sha256.Sum256(results)
	return appendField(append(command, byte(opRequireResults)), digest[:])
}

func runRequireResults(e *execution, op *operation) Problem {
	if digest := sha256.Sum256(e.reply[e.start:]); !bytes.Equal(digest[:], op.value) {
		return ErrChanged
	}
	return runForget(e, op)
}

// AppendUndo undoes the writes so far, and keeps the results.
func AppendUndo(command []byte) []byte { return append(command, byte(opUndo)) }

func runUndo(e *execution, _ *operation) Problem {
	e.keys.Rollback()
	return noProblem
}

// A key is exported only while it, and the reply so far, are small.
const (
	exportFields     = 512
	exportBytes      = 256 << 10
	exportReplyBytes = 512 << 10
)

// AppendExport adds a read of all that a key holds. Its result is a Value for Import, or False if that
// would be large.
func AppendExport[K Text](command []byte, key K) []byte { return appendKeyed(command, opExport, key) }

func runExport(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	if len(entry.Value) > exportBytes || len(e.reply)-e.start > exportReplyBytes {
		return e.result(False)
	}
	e.scratch = append(appendNumbers(e.scratch[:0], int64(entry.Type), entry.Deadline), entry.Value...)
	if entry.Type == Hash {
		if e.keys.Work.Operations > MaxOperations/4 {
			return e.result(False)
		}
		fields, ok := keyspace.FieldsOf(&e.keys, &entry).All(exportFields, exportBytes)
		if !ok {
			return e.result(False)
		}
		for _, field := range fields {
			e.scratch = appendNumbers(appendField(appendField(e.scratch, field.Name), field.Value), field.Order)
		}
	}
	return e.bytes(Value, e.scratch)
}
