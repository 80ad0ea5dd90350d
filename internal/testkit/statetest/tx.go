// Package statetest holds what the tests of stores and state machines share: the suite that every
// state.Store must pass, and a state.Tx in memory.
package statetest

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Tx is a state.Tx over a map. Its zero value is empty and ready.
type Tx struct {
	// Data is the committed contents.
	Data map[string][]byte
	// Holds, if set, says which keys the command may use.
	Holds func(key []byte) bool
	// Timed puts the Tx at level 2, with a clock that shows Time, and an annex.
	Timed bool
	Time  time.Time
	// Alarm is when the machine wants to be woken, or zero.
	Alarm time.Time
	// Readings counts the uses of the clock for which a replica would wait.
	Readings int
	// Partitioning is the number of partitions, if more than one.
	Partitioning int
	// Annex is the committed annexes. Each key starts with its partition's number.
	Annex map[string][]byte

	// waking is the set of the one partition that Wake holds, or 0.
	waking uint64
	// pending and annexPending have nil for a deleted key.
	pending, annexPending map[string][]byte
	lent, annexLent       []byte
	written               int
	err                   error
}

// Run applies one command and commits its writes, unless a replica would cancel it.
func (t *Tx) Run(machine state.Machine, command []byte) ([]byte, error) {
	t.pending, t.written, t.err = map[string][]byte{}, 0, nil
	t.annexPending = map[string][]byte{}
	reply := machine.Apply(t, command, nil)
	if t.err != nil {
		return nil, t.err
	}
	if t.Data == nil {
		t.Data = map[string][]byte{}
	}
	if t.Annex == nil {
		t.Annex = map[string][]byte{}
	}
	overlay(t.Data, t.pending)
	overlay(t.Annex, t.annexPending)
	return reply, nil
}

func overlay(data, changes map[string][]byte) {
	for key, value := range changes {
		if value == nil {
			delete(data, key)
		} else {
			data[key] = value
		}
	}
}

// use spoils the value that the last Get lent, which catches a machine that keeps it too long.
func (t *Tx) use(key []byte) {
	clear(t.lent)
	t.lent = nil
	if !t.holds(key) {
		t.err = clientcore.ErrUndeclaredKey
	}
}

func (t *Tx) holds(key []byte) bool { return t.Holds == nil || t.Holds(key) }

// Get implements state.Tx.
func (t *Tx) Get(key []byte) ([]byte, bool) {
	t.use(key)
	value, changed := t.pending[string(key)]
	if !changed {
		value = t.Data[string(key)]
	}
	t.lent = bytes.Clone(value)
	return t.lent, value != nil
}

// Put implements state.Tx.
func (t *Tx) Put(key, value []byte) {
	t.use(key)
	t.pending[string(key)] = append([]byte{}, value...)
	if t.written += len(key) + len(value); t.written > maxWrites {
		t.err = clientcore.ErrWritesTooLarge
	}
}

// Delete implements state.Tx.
func (t *Tx) Delete(key []byte) {
	t.use(key)
	t.pending[string(key)] = nil
}

// Scan implements state.Tx.
func (t *Tx) Scan(start []byte, visit func(key, value []byte) bool) {
	merged := map[string][]byte{}
	overlay(merged, t.Data)
	overlay(merged, t.pending)
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		if key >= string(start) && t.holds([]byte(key)) && !visit([]byte(key), merged[key]) {
			return
		}
	}
}

// Rollback implements state.Tx.
func (t *Tx) Rollback() {
	clear(t.pending)
	clear(t.annexPending)
}
