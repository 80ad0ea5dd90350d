package statetest

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Level is 2 for a Timed Tx.
func (t *Tx) Level() wire.Level {
	if t.Timed {
		return wire.Level2
	}
	return wire.Level1
}

// Clock serves state.ClockOf.
func (t *Tx) Clock() (state.Clock, bool) { return t, t.Timed }

// Now implements state.Clock.
func (t *Tx) Now() (earliest, latest time.Time) {
	t.Readings++
	return t.Time, t.Time
}

// Passed implements state.Clock.
func (t *Tx) Passed(moment time.Time) bool {
	if moment.After(t.Time) {
		t.Readings++
	}
	return !moment.After(t.Time)
}

// WakeAt implements state.Clock.
func (t *Tx) WakeAt(moment time.Time) {
	if t.Alarm.IsZero() || moment.Before(t.Alarm) {
		t.Alarm = moment
	}
}

type wakeUp struct{ state.Waker }

func (w wakeUp) Apply(tx state.Tx, _, reply []byte) []byte {
	w.Wake(tx)
	return reply
}

// Wake calls the machine once in each partition if the Alarm has passed, and reports whether it had.
func (t *Tx) Wake(machine state.Waker) (woken bool, err error) {
	if t.Alarm.IsZero() || t.Alarm.After(t.Time) {
		return false, nil
	}
	t.Alarm = time.Time{}
	defer func(holds func([]byte) bool) { t.Holds, t.waking = holds, 0 }(t.Holds)
	for partition := 0; err == nil && partition < max(t.Partitioning, 1); partition++ {
		t.Holds, t.waking = func(key []byte) bool { return t.PartitionOf(key) == partition }, 1<<partition
		_, err = t.Run(wakeUp{machine}, nil)
	}
	return true, err
}

// PartitionOf implements annex.Tx.
func (t *Tx) PartitionOf(key []byte) int { return cluster.PartitionOf(key, max(t.Partitioning, 1)) }

// Partitions implements annex.Tx.
func (t *Tx) Partitions() uint64 {
	if t.waking != 0 {
		return t.waking
	}
	return ^uint64(0) >> (64 - max(t.Partitioning, 1))
}

func (t *Tx) annexKey(partition int, key []byte) string {
	if t.Partitions()>>partition&1 == 0 {
		t.err = clientcore.ErrUndeclaredKey
	}
	return string(append([]byte{byte(partition)}, key...))
}

// AnnexGet implements annex.Tx.
func (t *Tx) AnnexGet(partition int, key []byte) ([]byte, bool) {
	clear(t.annexLent)
	name := t.annexKey(partition, key)
	value, changed := t.annexPending[name]
	if !changed {
		value = t.Annex[name]
	}
	t.annexLent = bytes.Clone(value)
	return t.annexLent, value != nil
}

// AnnexPut implements annex.Tx.
func (t *Tx) AnnexPut(partition int, key, value []byte) {
	t.annexPending[t.annexKey(partition, key)] = append([]byte{}, value...)
	if t.written += len(key) + len(value); t.written > maxWrites {
		t.err = clientcore.ErrWritesTooLarge
	}
}

// AnnexDelete implements annex.Tx.
func (t *Tx) AnnexDelete(partition int, key []byte) { t.annexPending[t.annexKey(partition, key)] = nil }

// AnnexScan implements annex.Tx.
func (t *Tx) AnnexScan(partitions uint64, prefix, start []byte, visit func(key, value []byte) bool) {
	all, merged := map[string][]byte{}, map[string][]byte{}
	overlay(all, t.Annex)
	overlay(all, t.annexPending)
	for name, value := range all {
		if key := name[1:]; partitions>>name[0]&1 != 0 && strings.HasPrefix(key, string(prefix)) && key >= string(start) {
			merged[key] = value
		}
	}
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		if !visit([]byte(key), merged[key]) {
			return
		}
	}
}
