package engine

import (
	"bytes"
	"math/bits"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/annex"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/logtime"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// annexHead caches the record with the empty key in a partition's annex, as the next command would read
// it. The extra log's worker uses it while the partition waits.
type annexHead struct {
	known, found bool
	value        []byte
}

// annexFilter rules out annex.Filtered keys of a partition. The extra log's worker uses it while the partition waits.
type annexFilter struct {
	stored *annex.FilteredStore
	// pending has a bit for each key written since the partition's last commit, which the store may not have yet.
	pending [16]uint64
}

func (f *annexFilter) pendingBit(hash uint64) (word *uint64, bit uint64) {
	return &f.pending[hash>>6%uint64(len(f.pending))], 1 << (hash & 63)
}

func isFiltered(key []byte) bool { return len(key) > 0 && key[0] == annex.Filtered }

// AnnexLacks implements annex.FilteredTx.
func (t *tx) AnnexLacks(partition int, name []byte) bool {
	if !t.mayUse(partition) {
		return true
	}
	filter, hash := &t.logs[partition].annexFilter, annex.Hash(name)
	word, bit := filter.pendingBit(hash)
	return *word&bit == 0 && filter.stored.Lacks(hash)
}

func (t *tx) PartitionOf(key []byte) int { return cluster.PartitionOf(key, len(t.batches)) }
func (t *tx) Partitions() uint64         { return t.partitions }

func (t *tx) annexKey(key []byte) []byte {
	t.key = append(append(t.key[:0], logtime.KeyAnnex), key...)
	return t.key
}

func (t *tx) AnnexGet(partition int, key []byte) ([]byte, bool) {
	if !t.mayUse(partition) {
		return nil, false
	}
	if len(key) == 0 {
		head := t.head(partition)
		return head.value, head.found
	}
	if isFiltered(key) && t.AnnexLacks(partition, key[1:]) {
		return nil, false
	}
	return t.read(partition, state.Replication, t.annexKey(key), &t.annexBuffer)
}

func (t *tx) head(partition int) *annexHead {
	head := &t.logs[partition].annexHead
	if !head.known {
		value, found := t.read(partition, state.Replication, t.annexKey(nil), &t.annexBuffer)
		*head = annexHead{known: true, found: found, value: append(head.value[:0], value...)}
	}
	return head
}

// forgetHeads follows the undoing of writes.
func (t *tx) forgetHeads() {
	for rest := t.partitions; rest != 0; rest &= rest - 1 {
		t.logs[bits.TrailingZeros64(rest)].annexHead.known = false
	}
}

// usesAnnex reports whether one of the command's partitions has an annex.
func (t *tx) usesAnnex() bool {
	for rest := t.partitions; rest != 0; rest &= rest - 1 {
		if t.head(bits.TrailingZeros64(rest)).found {
			return true
		}
	}
	return false
}

// Level serves wire.LevelOf. The logs reach level 2 one by one. A command that involves one that has not
// must still respect the deadlines in another, and an annex proves that all replicas know the level.
func (t *tx) Level() wire.Level {
	if t.level < wire.Level2 && t.usesAnnex() {
		return wire.Level2
	}
	return t.level
}

func (t *tx) AnnexPut(partition int, key, value []byte) { t.writeAnnex(partition, false, key, value) }
func (t *tx) AnnexDelete(partition int, key []byte)     { t.writeAnnex(partition, true, key, nil) }

func (t *tx) writeAnnex(partition int, remove bool, key, value []byte) {
	switch {
	case !t.write(partition, state.Replication, remove, t.annexKey(key), value):
	case isFiltered(key):
		word, bit := t.logs[partition].annexFilter.pendingBit(annex.Hash(key[1:]))
		*word |= bit
	case len(key) == 0:
		head := &t.logs[partition].annexHead
		*head = annexHead{known: true, found: !remove, value: append(head.value[:0], value...)}
	}
}

func (t *tx) AnnexScan(partitions uint64, prefix, start []byte, visit func(key, value []byte) bool) {
	if stray := partitions &^ t.partitions; stray != 0 && !t.mayUse(bits.TrailingZeros64(stray)) {
		return
	}
	if bytes.Compare(start, prefix) < 0 {
		start = prefix
	}
	prefix, start = bytes.Clone(t.annexKey(prefix)), bytes.Clone(t.annexKey(start))
	t.scan(partitions, state.Replication, prefix, start, func(key, value []byte) bool { return visit(key[1:], value) })
}
