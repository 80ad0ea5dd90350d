package engine

import (
	"math/bits"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/crosscheck"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/logtime"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// tx is the state.Tx of the command that a log is running.
type tx struct {
	logs []*replicaLog
	// batches has the pending writes to each partition that the log can use.
	batches []*stores.Batch
	// partitions is the set of partitions that the command may use.
	partitions uint64
	// begins has the length of each of their batches when the command began.
	begins  [cluster.MaxPartitions]int
	level   wire.Level
	written int
	outcome wire.Outcome
	// err is a failed read. The command's result is then worthless, and the replica stops.
	err    error
	buffer []byte

	clock *logtime.Clock
	// key and annexBuffer are room for the annex's keys and values.
	key, annexBuffer []byte
}

func (t *tx) begin() {
	t.written, t.outcome = 0, wire.Applied
	for rest := t.partitions; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		t.begins[partition] = len(t.batches[partition].Writes())
	}
}

// sumWrites is crosscheck.SumWrites of all that the command has written.
func (t *tx) sumWrites() (sum uint64) {
	for rest := t.partitions; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		sum += crosscheck.SumWrites(t.batches[partition], t.begins[partition])
	}
	return sum
}

// mayUse returns false when the command is cancelled, as it is for using a partition that it does not hold.
func (t *tx) mayUse(partition int) bool {
	if t.partitions>>partition&1 == 0 && t.outcome == wire.Applied {
		t.outcome = wire.UndeclaredKey
	}
	return t.outcome == wire.Applied
}

func (t *tx) Get(key []byte) ([]byte, bool) {
	partition := t.PartitionOf(key)
	if !t.mayUse(partition) {
		return nil, false
	}
	return t.read(partition, state.Data, key, &t.buffer)
}

func (t *tx) read(partition int, space state.Space, key []byte, buffer *[]byte) ([]byte, bool) {
	value, found, err := t.batches[partition].Get(t.logs[partition].store.Load(), space, key, buffer)
	if err != nil {
		t.err = err
	}
	if err != nil || !found {
		return nil, false
	}
	return value, true
}

func (t *tx) Put(key, value []byte) { t.write(t.PartitionOf(key), state.Data, false, key, value) }
func (t *tx) Delete(key []byte)     { t.write(t.PartitionOf(key), state.Data, true, key, nil) }

func (t *tx) write(partition int, space state.Space, remove bool, key, value []byte) (written bool) {
	if !t.mayUse(partition) {
		return false
	}
	if t.written += len(key) + len(value) + stores.WriteOverhead; t.written > stores.MaxCommandWrites {
		t.outcome = wire.WritesTooLarge
		return false
	}
	t.batches[partition].Add(space, remove, key, value)
	return true
}

func (t *tx) Rollback() {
	for rest := t.partitions; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		t.batches[partition].Truncate(t.begins[partition])
	}
	t.forgetHeads()
}
