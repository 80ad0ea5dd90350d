package kvcmd

import (
	"bytes"
	"crypto/sha256"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Machine is the key-value state machine. It stores each key and value exactly as given.
type Machine struct{}

// Apply implements state.Machine.
func (Machine) Apply(tx state.Tx, command, reply []byte) []byte {
	start := len(reply)
	run := execution{tx: tx, reply: reply}
	if problem := run.all(command, start+MaxReply); problem != noProblem {
		tx.Rollback()
		return append(run.reply[:start], byte(rejected), byte(problem))
	}
	return run.reply
}

// execution is the state of one command while it runs.
type execution struct {
	tx    state.Tx
	reply []byte
	// unmet says that a condition does not hold, and skipping that this branch is not taken.
	unmet, skipping bool
	allOrNothing    bool
	// operations and read are the work done so far.
	operations, read int
}

// all runs the operations, and returns the problem that rejects the command, if any.
func (e *execution) all(command []byte, longestReply int) Problem {
	var op operation
	for len(command) > 0 {
		var problem Problem
		if command, problem = op.decode(command); problem != noProblem {
			return problem
		}
		e.operations++
		if !e.control(op.code) && !e.skipping {
			problem = e.run(&op)
		}
		if problem != noProblem {
			if e.allOrNothing {
				return problem
			}
			e.reply = append(e.reply, byte(Failed), byte(problem))
		}
		if len(e.reply) > longestReply {
			return ErrReplyTooLarge
		}
		if e.operations > MaxOperations || e.read > MaxRead {
			return ErrTooMuchWork
		}
	}
	return noProblem
}

// control runs an operation that steers the others, and reports whether code is one.
func (e *execution) control(code opcode) bool {
	switch code {
	case opThen:
		e.skipping = e.unmet
		e.answer(!e.unmet, False)
	case opElse:
		e.skipping = !e.unmet
	case opEnd:
		e.unmet, e.skipping = false, false
	case opAllOrNothing:
		e.allOrNothing = true
	case opNoop:
	default:
		return false
	}
	return true
}

func (e *execution) run(op *operation) Problem {
	switch op.code {
	case opPut:
		e.tx.Put(op.key, op.value)
		e.reply = append(e.reply, byte(OK))
		return noProblem
	case opScan, opScanKeys:
		e.scan(op)
		return noProblem
	default:
		value, found := e.tx.Get(op.key)
		e.read += len(value)
		return e.runOnValue(op, value, found)
	}
}

// runOnValue runs an operation that depends on its key's current value.
func (e *execution) runOnValue(op *operation, value []byte, found bool) Problem {
	switch op.code {
	case opGet, opLength:
		switch {
		case !found:
			e.reply = append(e.reply, byte(Missing))
		case op.code == opGet:
			e.reply = appendBytes(e.reply, Value, value)
		default:
			e.reply = appendInteger(e.reply, int64(len(value)))
		}
	case opDelete:
		if found {
			e.tx.Delete(op.key)
		}
		e.answer(found, Missing)
	case opPutIfAbsent, opPutIfPresent:
		allowed := found == (op.code == opPutIfPresent)
		if allowed {
			e.tx.Put(op.key, op.value)
		}
		e.answer(allowed, False)
	case opIncrement:
		return e.increment(op, value, found)
	case opExtend:
		return e.extend(op, value)
	default:
		e.unmet = e.unmet || !holds(op, value, found)
	}
	return noProblem
}

func holds(condition *operation, value []byte, found bool) bool {
	switch condition.code {
	case opIfAbsent:
		return !found
	case opIfPresent:
		return found
	case opIfEqual:
		return found && bytes.Equal(value, condition.value)
	default:
		digest := sha256.Sum256(value)
		return found && bytes.Equal(digest[:], condition.value)
	}
}

func (e *execution) answer(ok bool, otherwise Kind) {
	if ok {
		e.reply = append(e.reply, byte(OK))
	} else {
		e.reply = append(e.reply, byte(otherwise))
	}
}

func (e *execution) increment(op *operation, value []byte, found bool) Problem {
	var old int64
	if found {
		var ok bool
		if old, ok = ParseInteger(value); !ok {
			return ErrNotInteger
		}
	}
	sum := old + op.number
	if (sum < old) != (op.number < 0) {
		return ErrOverflow
	}
	e.putScratch(op.key, strconv.AppendInt(e.reply, sum, 10), sum)
	return noProblem
}

func (e *execution) extend(op *operation, value []byte) Problem {
	length := len(value) + len(op.value)
	if length > MaxValue {
		return ErrValueTooLarge
	}
	e.putScratch(op.key, append(append(e.reply, value...), op.value...), int64(length))
	return noProblem
}

// putScratch stores a value that was built past the end of the reply, which saves an allocation,
// and answers with an integer.
func (e *execution) putScratch(key, extendedReply []byte, result int64) {
	end := len(e.reply)
	e.tx.Put(key, extendedReply[end:])
	e.reply = appendInteger(extendedReply[:end], result)
}
