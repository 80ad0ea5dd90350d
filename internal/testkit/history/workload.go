// Package history makes random commands for the key-value store, records what became of them, and
// checks that the record is linearizable across keys and that no write ran twice or was lost.
//
// Keys come in independent groups. A group has registers, which are written and read alone or
// together, and the accounts of a ledger, whose total stays zero. Every write also increments a
// receipt key of its own, so the final state says how often it ran.
package history

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

const (
	registers = 4
	accounts  = 4
	groupKeys = registers + accounts

	receiptPrefix = "{"
)

// Workload shapes the commands.
type Workload struct {
	// Groups is the number of key groups, at least 1. The check's cost grows with the square of the
	// commands in one group, and faster with those pending at once: keep them to a few thousand, and ten.
	Groups int
	// LongValue bounds the one value in eight that is padded, to make fragments and long replies.
	LongValue int
	// FewSpans makes one command in a hundred use several keys, instead of half. Those commands keep
	// partitions in step and fsynced, which hides some faults.
	FewSpans bool
}

type action uint8

const (
	get action = iota
	put
	add
)

type step struct {
	action action
	key    int
	number int64
}

// Op is one command.
type Op struct {
	// ID numbers the commands of a History from 1.
	ID uint64
	// Command is for a proposer to submit, with the Keys that pick its partitions.
	Command []byte
	Keys    [][]byte

	client, group int
	steps         []step
	receipt       string
	outcome       outcome
	results       []int64
	call, end     int64
}

func (w *Workload) newOp(random *rand.Rand, id uint64) *Op {
	op := &Op{ID: id, group: random.IntN(w.Groups)}
	register, account := random.IntN(registers), random.IntN(accounts)
	kind := random.IntN(10)
	if w.FewSpans && random.IntN(50) != 0 {
		kind = 2 + random.IntN(5)
	}
	switch {
	case kind == 0:
		op.steps = reads(0, registers)
	case kind == 1:
		op.steps = reads(registers, accounts)
	case kind < 5:
		op.steps = reads(random.IntN(groupKeys), 1)
	case kind < 7:
		op.steps = []step{{put, register, int64(id)}}
	case kind == 7:
		op.steps = []step{{put, register, int64(id)}, {put, other(random, register, registers), int64(id)}}
	default:
		amount := 1 + random.Int64N(999)
		op.steps = []step{{add, registers + account, -amount}, {add, registers + other(random, account, accounts), amount}}
	}
	w.encode(op)
	return op
}

func reads(first, count int) (steps []step) {
	for key := first; key < first+count; key++ {
		steps = append(steps, step{action: get, key: key})
	}
	return steps
}

func other(random *rand.Rand, this, count int) int { return (this + 1 + random.IntN(count-1)) % count }

func (w *Workload) encode(op *Op) {
	for _, s := range op.steps {
		key := strconv.AppendInt([]byte("k"), int64(op.group*groupKeys+s.key), 10)
		op.Keys = append(op.Keys, key)
		switch s.action {
		case get:
			op.Command = kvcmd.AppendGet(op.Command, key)
		case put:
			op.Command = kvcmd.AppendPut(op.Command, key, w.value(s.number))
		case add:
			op.Command = kvcmd.AppendIncrement(op.Command, key, s.number)
		}
	}
	if op.steps[0].action != get {
		// The tag keeps the receipt in a partition that the command holds anyway.
		op.receipt = fmt.Sprintf("%s%s}%d", receiptPrefix, op.Keys[0], op.ID)
		op.Command = kvcmd.AppendIncrement(op.Command, op.receipt, 1)
	}
}

// value is what a register holds for a number: its digits, and for some a padding that follows from it.
func (w *Workload) value(number int64) []byte {
	value := strconv.AppendInt(nil, number, 10)
	if number%8 != 0 || w.LongValue == 0 {
		return value
	}
	source := rand.NewPCG(uint64(number), 0)
	value = append(value, ' ')
	for length := int(source.Uint64() % uint64(w.LongValue)); len(value) < length; {
		value = append(value, byte(source.Uint64()))
	}
	return value
}

// decode returns the number that each step of op read or made.
func (w *Workload) decode(op *Op, reply []byte) (results []int64, err error) {
	var result kvcmd.Result
	for _, s := range op.steps {
		if result, reply, err = kvcmd.Next(reply); err != nil {
			return nil, err
		}
		number, ok := w.number(s, result)
		if !ok {
			return nil, fmt.Errorf("key %d gave the result %.200q, which no command wrote", s.key, fmt.Sprint(result))
		}
		results = append(results, number)
	}
	if op.receipt != "" {
		if result, reply, err = kvcmd.Next(reply); err != nil {
			return nil, err
		}
		if result.Integer != 1 {
			return nil, fmt.Errorf("exactly-once: the reply is from run %d", result.Integer)
		}
	}
	if len(reply) > 0 {
		return nil, fmt.Errorf("the reply has %d bytes too many", len(reply))
	}
	return results, nil
}

func (w *Workload) number(s step, result kvcmd.Result) (int64, bool) {
	switch {
	case s.action == put:
		return s.number, result.Kind == kvcmd.OK
	case s.action == add:
		return result.Integer, result.Kind == kvcmd.Integer
	case result.Kind != kvcmd.Value:
		return 0, result.Kind == kvcmd.Missing
	}
	digits, _, _ := bytes.Cut(result.Bytes, []byte(" "))
	number, ok := kvcmd.ParseInteger(digits)
	return number, ok && (s.key >= registers || bytes.Equal(result.Bytes, w.value(number)))
}

func (op *Op) String() string {
	text := fmt.Sprintf("command %d of client %d in group %d (", op.ID, op.client, op.group)
	for i, s := range op.steps {
		text += fmt.Sprintf(" %s k%d", [...]string{"get", "put", "add"}[s.action], s.key)
		if s.action == add {
			text += fmt.Sprintf("%+d", s.number)
		}
		if op.results != nil {
			text += fmt.Sprintf("=%d", op.results[i])
		}
	}
	return text + " )"
}
