// Package annex gives the built-in state machine a second key space in each partition, for records
// such as deadlines that must not collide with its users' keys, which may be any bytes. Checkpoints,
// backups and restores keep it. It exists from level 2 on.
package annex

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Tx is a command's view of the annexes of the partitions that it holds. Its writes take effect, count
// and roll back with those of the state.Tx. Using a partition that is not held cancels the command.
type Tx interface {
	// PartitionOf returns the partition of a user's key.
	PartitionOf(key []byte) int
	// Partitions returns the set that the command holds, one bit each.
	Partitions() uint64
	// AnnexGet returns a value that is valid until the next AnnexGet or write. It leaves the result of
	// the state.Tx's Get valid, and may be called while a scan visits. The empty key is served from
	// memory, so every command can afford to ask it whether the annex holds anything.
	AnnexGet(partition int, key []byte) (value []byte, found bool)
	AnnexPut(partition int, key, value []byte)
	AnnexDelete(partition int, key []byte)
	// AnnexScan visits, in order, the keys from start on that have the prefix, until visit returns
	// false. It merges a set of partitions, and visits a key that several have only once.
	AnnexScan(partitions uint64, prefix, start []byte, visit func(key, value []byte) bool)
}

// FilteredTx is a Tx that can rule out a key from memory.
type FilteredTx interface {
	// AnnexLacks is true only if AnnexGet would not find the key made of Filtered and name. It differs between
	// replicas, so it may only choose between two ways to the same outcome.
	AnnexLacks(partition int, name []byte) bool
}

// Of returns the annexes of the command that runs in tx, or false below level 2.
func Of(tx state.Tx) (Tx, bool) {
	annexes, ok := tx.(Tx)
	return annexes, ok && wire.LevelOf(tx) >= wire.Level2
}
