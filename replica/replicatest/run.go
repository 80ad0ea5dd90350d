package replicatest

import (
	"fmt"
	"runtime/debug"
	"time"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// action is the kind of thing that a machine can be seen to do.
type action uint8

const (
	callGet action = iota
	callPut
	callDelete
	callScan
	continueScan
	stopScan
	callRollback
	callClockOf
	callNow
	callPassed
	callWakeAt
	returnReply
)

// move is one thing that a machine did: a call on its Tx, or its reply.
type move struct {
	action     action
	key, value string
	time       time.Time
}

// answer is what the Tx gave back for a move.
type answer struct {
	key, value       string
	isNil, ok        bool
	earliest, latest time.Time
}

func (a answer) bytes() []byte {
	if a.isNil {
		return nil
	}
	return []byte(a.value)
}

type step struct {
	move   move
	answer answer
}

// input is what starts a run: a command, or the time to wake.
type input struct {
	command string
	wake    bool
}

// run is all that passed between a machine and its replica in one call of Apply or Wake. Its last
// move is the reply.
type run struct {
	replica string
	input   input
	steps   []step
}

func (in input) feed(machine state.Machine, tx state.Tx, reply []byte) []byte {
	if !in.wake {
		return machine.Apply(tx, []byte(in.command), reply)
	}
	if waker, ok := machine.(state.Waker); ok {
		waker.Wake(tx)
	}
	return reply
}

// record runs a machine on the real Tx.
func record(replica string, machine state.Machine, in input, tx state.Tx, buffer []byte) (r *run, reply []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the state machine panicked on %v, which would stop every replica at each start: %v\n%s", in, cause, debug.Stack())
		}
	}()
	r = &run{replica: replica, input: in}
	reply = in.feed(machine, &recorder{tx: tx, run: r}, buffer)
	r.add(move{action: returnReply, value: string(reply)}, answer{})
	return r, reply, nil
}

func (r *run) add(m move, a answer) { r.steps = append(r.steps, step{m, a}) }

// size is about the bytes that the run takes.
func (r *run) size() int {
	const stepSize = 160
	size := len(r.input.command)
	for _, s := range r.steps {
		size += stepSize + len(s.move.key) + len(s.move.value) + len(s.answer.key) + len(s.answer.value)
	}
	return size
}

// recorder is a Tx and a Clock that passes each call on, and notes it.
type recorder struct {
	tx    state.Tx
	clock state.Clock
	run   *run
}

func (r *recorder) Get(key []byte) ([]byte, bool) {
	m := move{action: callGet, key: string(key)}
	value, found := r.tx.Get(key)
	r.run.add(m, answer{value: string(value), isNil: value == nil, ok: found})
	return value, found
}

func (r *recorder) Put(key, value []byte) {
	r.run.add(move{action: callPut, key: string(key), value: string(value)}, answer{})
	r.tx.Put(key, value)
}

func (r *recorder) Delete(key []byte) {
	r.run.add(move{action: callDelete, key: string(key)}, answer{})
	r.tx.Delete(key)
}

func (r *recorder) Scan(start []byte, visit func(key, value []byte) bool) {
	m := move{action: callScan, key: string(start)}
	r.tx.Scan(start, func(key, value []byte) bool {
		r.run.add(m, answer{key: string(key), value: string(value), isNil: value == nil, ok: true})
		if m = (move{action: continueScan}); !visit(key, value) {
			m.action = stopScan
		}
		return m.action == continueScan
	})
	r.run.add(m, answer{})
}

func (r *recorder) Rollback() {
	r.run.add(move{action: callRollback}, answer{})
	r.tx.Rollback()
}

func (r *recorder) Clock() (state.Clock, bool) {
	var ok bool
	r.clock, ok = state.ClockOf(r.tx)
	if r.run.add(move{action: callClockOf}, answer{ok: ok}); !ok {
		return nil, false
	}
	return r, true
}

func (r *recorder) Now() (earliest, latest time.Time) {
	earliest, latest = r.clock.Now()
	r.run.add(move{action: callNow}, answer{earliest: earliest, latest: latest})
	return earliest, latest
}

func (r *recorder) Passed(t time.Time) bool {
	passed := r.clock.Passed(t)
	r.run.add(move{action: callPassed, time: t.UTC()}, answer{ok: passed})
	return passed
}

func (r *recorder) WakeAt(t time.Time) {
	r.run.add(move{action: callWakeAt, time: t.UTC()}, answer{})
	r.clock.WakeAt(t)
}
