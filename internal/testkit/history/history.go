package history

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

type outcome uint8

const (
	unknown outcome = iota
	acknowledged
	notRun
)

// History is the record of one run on a store that starts empty. Any goroutine may use it.
// Its clock is the order of the calls to Begin and Acknowledge.
type History struct {
	workload Workload

	mutex sync.Mutex
	clock int64
	ops   []*Op
	// runs says how often each write ran, by its receipt. It is complete once audited is set.
	runs    map[string]int64
	audited bool
}

// New starts an empty record.
func New(workload Workload) *History { return &History{workload: workload, runs: map[string]int64{}} }

// Begin makes a command, to be submitted after the call. Its outcome is unknown until it is given one.
func (h *History) Begin(client int, random *rand.Rand) *Op {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	op := h.workload.newOp(random, uint64(len(h.ops)+1))
	h.clock++
	op.client, op.call, op.end = client, h.clock, math.MaxInt64
	h.ops = append(h.ops, op)
	return op
}

// Acknowledge records a command's reply. It returns an error for one that is wrong in any order.
func (h *History) Acknowledge(op *Op, reply []byte) error {
	results, err := h.workload.decode(op, reply)
	if err != nil {
		return fmt.Errorf("%v: %w", op, err)
	}
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.clock++
	op.outcome, op.results, op.end, op.Command = acknowledged, results, h.clock, nil
	if len(op.steps) == accounts && op.steps[0].key == registers {
		var total int64
		for _, balance := range results {
			total += balance
		}
		if total != 0 {
			return fmt.Errorf("the ledger's total changed to %d: %v", total, op)
		}
	}
	return nil
}

// NotRun records the promise that a command did not run and never will.
func (h *History) NotRun(op *Op) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	op.outcome = notRun
}

// Audit reads the receipts, after the last Acknowledge. Call it first with nil, then with the reply
// to each command that it returns, until it returns none. Those commands take every partition.
func (h *History) Audit(reply []byte) (command []byte, err error) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if reply == nil {
		return kvcmd.AppendScan(nil, receiptPrefix, "", kvcmd.MaxPage), nil
	}
	for key := ""; ; {
		var result kvcmd.Result
		if result, reply, err = kvcmd.Next(reply); err != nil {
			return nil, fmt.Errorf("reading the receipts: %w", err)
		}
		switch result.Kind {
		case kvcmd.Key:
			key = string(result.Bytes)
		case kvcmd.Value:
			h.runs[key], _ = kvcmd.ParseInteger(result.Bytes)
		case kvcmd.More:
			return kvcmd.AppendScan(nil, receiptPrefix, string(result.Bytes), kvcmd.MaxPage), nil
		default:
			h.audited = true
			return nil, nil
		}
	}
}

// Check judges an audited record. A search that takes longer than limit is an error too.
func (h *History) Check(limit time.Duration) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if !h.audited {
		return errors.New("the receipts have not been read")
	}
	groups := make([][]porcupine.Operation, h.workload.Groups)
	for _, op := range h.ops {
		runs := h.runs[op.receipt]
		switch {
		case runs > 1:
			return fmt.Errorf("exactly-once: %v ran %d times", op, runs)
		case runs == 1 && op.outcome == notRun:
			return fmt.Errorf("exactly-once: %v ran, and its client was told that it did not", op)
		case runs == 0 && op.outcome == acknowledged && op.receipt != "":
			return fmt.Errorf("durability: %v was acknowledged and is lost", op)
		case runs == 1 || op.outcome == acknowledged:
			// The receipts settle the unknown outcomes, each of which would double the search.
			groups[op.group] = append(groups[op.group], porcupine.Operation{Input: op, Call: op.call, Return: op.end})
		}
	}
	deadline := time.Now().Add(limit)
	for group, operations := range groups {
		switch porcupine.CheckOperationsTimeout(model, operations, max(time.Until(deadline), 1)) {
		case porcupine.Illegal:
			return fmt.Errorf("linearizability: no order fits group %d; %s", group, explain(operations, limit))
		case porcupine.Unknown:
			return fmt.Errorf("the search of the %d commands of group %d took over %v", len(operations), group, limit)
		}
	}
	return nil
}

type values [groupKeys]int64

var model = porcupine.Model{
	Init: func() any { return values{} },
	Step: func(state, input, _ any) (bool, any) {
		now, op := state.(values), input.(*Op)
		for i, s := range op.steps {
			switch s.action {
			case put:
				now[s.key] = s.number
			case add:
				now[s.key] += s.number
			}
			if op.results != nil && op.results[i] != now[s.key] {
				return false, nil
			}
		}
		return true, now
	},
}

// explain names the earliest acknowledged command that the longest valid order leaves out.
func explain(operations []porcupine.Operation, limit time.Duration) string {
	_, info := porcupine.CheckOperationsVerbose(model, operations, limit)
	var longest []int
	for _, order := range slices.Concat(info.PartialLinearizations()...) {
		if len(order) > len(longest) {
			longest = order
		}
	}
	var stuck *Op
	for i, operation := range operations {
		if op := operation.Input.(*Op); !slices.Contains(longest, i) && (stuck == nil || op.end < stuck.end) {
			stuck = op
		}
	}
	return fmt.Sprintf("the longest order has %d commands and stops at %v", len(longest), stuck)
}
