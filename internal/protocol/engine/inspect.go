package engine

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The checks that a replica makes of its stores when it opens them. Each store may be intact by itself
// and still be the wrong one: older than the others, or another's.

// isDamage tells what a repair mends from what passes, such as a full disk.
func isDamage(err error) bool { return errors.Is(err, state.ErrDamaged) || errors.Is(err, ErrMissing) }

func damagef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", state.ErrDamaged, fmt.Sprintf(format, args...))
}

var (
	ownerKey  = []byte{stores.KeyOwner}
	passedKey = []byte{stores.KeyPassed}
)

func baseKey(partition int) []byte { return []byte{stores.KeyBase, byte(partition)} }

func ownerRecord(n *node, log int, generation uint64) []byte {
	return be.AppendUint64(append(be.AppendUint32(nil, n.config.ID), n.id, byte(log)), generation)
}

// putBase has the extra log's store say that it relies on a partition's store being at least at a
// version, which is durable.
func putBase(extra *stores.Batch, partition int, v stores.Version) {
	var record [16]byte
	extra.Put(state.Replication, baseKey(partition), be.AppendUint64(be.AppendUint64(record[:0], v.Applied), v.EffectsEnd))
}

// putPassed has a partition's store say that it relies on the extra log being applied up to a position,
// which is durable.
func putPassed(partition *stores.Batch, position uint64) {
	var record [8]byte
	partition.Put(state.Replication, passedKey, be.AppendUint64(record[:0], position))
}

// readLocal returns a record of size bytes, which are zero if there is none: the first release wrote none.
func readLocal(l *replicaLog, key []byte, size int) ([]byte, error) {
	record, found, err := l.store.Load().Get(state.Replication, key, nil)
	switch {
	case err != nil:
		return nil, err
	case !found:
		return make([]byte, size), nil
	case len(record) != size:
		return nil, l.blame(stores.ErrBadRecord)
	}
	return record, nil
}

// checkAlone refuses a store that is another's, or that has lost what was fsynced.
func checkAlone(l *replicaLog, synced syncedStore) error {
	owner := ownerRecord(l.node, l.index, l.generation)
	found, err := readLocal(l, ownerKey, len(owner))
	switch applied := l.progress.applied.Load(); {
	case err != nil:
		return err
	case be.Uint32(found) != 0 && !bytes.Equal(found, owner):
		return l.blame(damagef("it is generation %d of log %d of replica %d of cluster %d",
			be.Uint64(found[6:]), found[5], found[4], be.Uint32(found)))
	case synced.generation == l.generation && applied < synced.durable:
		return l.blame(damagef("it ends at position %d, but was fsynced up to %d", applied, synced.durable))
	}
	return nil
}

// checkTogether refuses the older of two stores that no crash can have left so. With the older one the
// replica would skip a command over several partitions, or run it on other data.
func checkTogether(partition, extra *replicaLog) error {
	base, err := readLocal(extra, baseKey(partition.index), 16)
	if err != nil {
		return err
	}
	passed, err := readLocal(partition, passedKey, 8)
	switch has := partition.version(); {
	case err != nil:
		return err
	case has.Applied < be.Uint64(base) || has.EffectsEnd < be.Uint64(base[8:]):
		return partition.blame(damagef("it is older than the store of the extra log"))
	case max(be.Uint64(passed), has.EffectsEnd) > extra.progress.applied.Load():
		return extra.blame(damagef("it is older than the store of %s", partition.name))
	}
	return nil
}

// writeLocal stores the records that the checks need, which no checkpoint brings. Every store has just been synced.
func writeLocal(l *replicaLog, x *extraLog) error {
	var batch stores.Batch
	batch.Put(state.Replication, ownerKey, ownerRecord(l.node, l.index, l.generation))
	if l.isExtra {
		for i, partition := range x.partitions {
			putBase(&batch, i, partition.version())
		}
	} else {
		putPassed(&batch, min(l.waitsFor, x.log.progress.applied.Load()))
	}
	if err := l.store.Load().Write(batch.Writes()); err != nil {
		return fmt.Errorf("write to %s: %w", l.name, err)
	}
	return nil
}

// readWhole has a store check all its files.
func readWhole(l *replicaLog) error {
	for _, space := range []state.Space{state.Data, state.Replication} {
		if err := l.store.Load().Scan(space, nil, func(_, _ []byte) bool { return true }); err != nil {
			return err
		}
	}
	return nil
}
