package kvcmd

import (
	"bytes"
	"crypto/sha256"
	"sync"

	"github.com/partitioned-paxos/ppaxos/internal/kv/keyspace"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Machine is the key-value state machine. It stores each string exactly as given.
type Machine struct{}

// executions spares a command the allocation of its state.
var executions = sync.Pool{New: func() any { return new(execution) }}

// Apply implements state.Machine.
func (Machine) Apply(tx state.Tx, command, reply []byte) []byte {
	if answered, ok := applyPlain(tx, command, reply); ok {
		return answered
	}
	e := executions.Get().(*execution)
	e.keys.Begin(tx)
	e.progress = progress{tx: tx, reply: reply, start: len(reply), room: MaxReply}
	if problem := e.all(command); problem != noProblem {
		e.keys.Rollback()
		reply = append(e.reply[:e.start], byte(rejected), byte(problem))
	} else {
		spool(e)
		e.keys.End()
		reply = e.reply
	}
	e.progress = progress{}
	executions.Put(e)
	return reply
}

// applyPlain is a short cut for the commonest commands, a lone get or put of a key with no record. It
// gives the same outcome as an execution, without the cost of setting one up.
func applyPlain(tx state.Tx, command, reply []byte) (answered []byte, ok bool) {
	if len(command) == 0 || (opcode(command[0]) != opPut && opcode(command[0]) != opGet) {
		return nil, false
	}
	isPut := opcode(command[0]) == opPut
	var value []byte
	key, rest, ok := cutField(command[1:])
	if ok && isPut {
		value, rest, ok = cutField(rest)
	}
	if !ok || len(rest) > 0 || len(key) > MaxKey || len(value) > MaxValue || !keyspace.IsPlain(tx, key) {
		return nil, false
	}
	if isPut {
		tx.Put(key, value)
		return append(reply, byte(OK)), true
	}
	value, found := tx.Get(key)
	if !found {
		return append(reply, byte(Missing)), true
	}
	return appendBytes(reply, Value, value), len(value) <= MaxValue
}

// Wake implements state.Waker. It frees keys that are dead.
func (Machine) Wake(tx state.Tx) {
	e := executions.Get().(*execution)
	if e.keys.Begin(tx); e.keys.Upgraded() {
		keyspace.Sweep(&e.keys)
		e.keys.End()
	}
	executions.Put(e)
}

// execution is the state of one command while it runs.
type execution struct {
	progress
	keys keyspace.Space
	// scratch is for building a value.
	scratch []byte
}

type progress struct {
	tx state.Tx
	op operation
	// reply has the results from start on, which may take room bytes.
	reply       []byte
	start, room int
	// unmet says that a condition does not hold, and skipping that this branch is not taken.
	unmet, skipping bool
	allOrNothing    bool
	// unreadable, unless nil, is the hash that the operation before this one tried to get as a string.
	unreadable []byte
	// inParcel says that a parcel's operations are running. The results go to spoolTo if room allows it.
	inParcel bool
	spoolTo  keyspace.Parcel
}

// all runs the operations, and returns the problem that rejects the command, if any.
func (e *execution) all(command []byte) Problem {
	for op := &e.op; len(command) > 0; {
		var problem Problem
		if command, problem = op.decode(command, e.keys.Upgraded()); problem != noProblem {
			return problem
		}
		e.keys.Work.Operations++
		defined, unreadable := &definitions[op.code], e.unreadable
		switch e.unreadable = nil; {
		case e.skipping && defined.fields&steers == 0:
		case unreadable != nil && defined.fields&hasKey != 0 && bytes.Equal(op.key, unreadable) && followsGet(op.code):
			problem = ErrWrongType
		default:
			problem = defined.run(e, op)
		}
		if problem != noProblem {
			if e.allOrNothing || defined.fields&vital != 0 || problem == ErrMalformed || problem == ErrTooMuchWork || problem == ErrReplyTooLarge {
				return problem
			}
			e.reply = append(e.reply, byte(Failed), byte(problem))
		}
		if problem = e.pastLimit(); problem != noProblem {
			return problem
		}
	}
	return noProblem
}

// followsGet reports whether an operation is the second half of a command that returns the old string.
func followsGet(code opcode) bool {
	switch code {
	case opPut, opPutIfAbsent, opPutIfPresent, opDelete, opSet, opExpire, opPersist:
		return true
	}
	return false
}

// pastLimit returns the problem that rejects the command as it stands. Long operations ask as they go.
func (e *execution) pastLimit() Problem {
	switch {
	case len(e.reply)-e.start > e.room:
		return ErrReplyTooLarge
	case e.keys.Work.Operations > MaxOperations || e.keys.Work.Read > MaxRead:
		return ErrTooMuchWork
	case e.keys.Blocked:
		return ErrReserved
	}
	return noProblem
}

// These add an operation's last result, and return noProblem.

func (e *execution) result(kind Kind) Problem {
	e.reply = append(e.reply, byte(kind))
	return noProblem
}

func (e *execution) answer(ok bool, otherwise Kind) Problem {
	if ok {
		return e.result(OK)
	}
	return e.result(otherwise)
}

func (e *execution) bytes(kind Kind, b []byte) Problem {
	e.reply = appendBytes(e.reply, kind, b)
	return noProblem
}

func (e *execution) integer(number int64) Problem {
	e.reply = appendInteger(e.reply, number)
	return noProblem
}

func (e *execution) endPage(next []byte) Problem {
	if next == nil {
		return e.result(OK)
	}
	return e.bytes(More, next)
}

func runControl(e *execution, op *operation) Problem {
	switch op.code {
	case opThen:
		e.skipping = e.unmet
		return e.answer(!e.unmet, False)
	case opElse:
		e.skipping = !e.unmet
	case opEnd:
		e.unmet, e.skipping = false, false
	case opAllOrNothing:
		e.allOrNothing = true
	}
	return noProblem
}

func runCondition(e *execution, op *operation) Problem {
	entry := e.keys.Load(op.key)
	e.unmet = e.unmet || !holds(op, &entry)
	return noProblem
}

func holds(condition *operation, entry *keyspace.Entry) bool {
	switch condition.code {
	case opIfAbsent:
		return !entry.Exists()
	case opIfPresent:
		return entry.Exists()
	case opIfEqual:
		return entry.Type == String && bytes.Equal(entry.Value, condition.value)
	default:
		digest := sha256.Sum256(entry.Value)
		return entry.Type == String && bytes.Equal(digest[:], condition.value)
	}
}
