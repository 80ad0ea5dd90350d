package engine

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// extraLog runs the commands over several partitions. A partition that waits for the next of
// these commands has stored all it applied and stands still, so this worker may use its store.
type extraLog struct {
	node *node
	log  *replicaLog
	// logs is partitions and then log.
	logs, partitions []*replicaLog
	all              uint64
	// effects has the pending writes to each partition, and lastWrite the position after the last
	// command that made one.
	effects   []stores.Batch
	lastWrite []uint64
	// involved is the set of partitions that the pending commands use.
	involved uint64
	markers  markers
	cuts     expectedCuts
	record   []byte
}

func newExtraLog(n *node, logs []*replicaLog) *extraLog {
	count := n.config.Partitions
	x := &extraLog{
		node: n, log: logs[count], logs: logs, partitions: logs[:count], all: ^uint64(0) >> (64 - count),
		effects: make([]stores.Batch, count), lastWrite: make([]uint64, count),
	}
	x.markers.proposed = make([]proposedMarker, count)
	for i := range x.effects {
		x.log.executor.tx.batches[i] = &x.effects[i]
	}
	return x
}

// needs returns the partitions that must wait for a decided value, judged by its bytes alone so
// that markers can be proposed ahead of execution.
func (x *extraLog) needs(position uint64, envelope *wire.Envelope) uint64 {
	body, ok := envelope.Get(x.log.learner.Value(position), true)
	var head wire.FragmentHead
	switch {
	case !ok:
		*envelope = wire.Envelope{}
	case envelope.Kind == wire.KindCut:
		return x.all
	case envelope.Kind == wire.KindCommands && len(body) > 0, envelope.Kind == wire.KindReading:
		return envelope.Partitions & x.all
	case envelope.Kind == wire.KindFragment:
		if part, ok := head.Get(body); ok && int(head.Offset)+len(part) == int(head.Total) {
			return envelope.Partitions & x.all
		}
	}
	return 0
}

func (x *extraLog) allWait(partitions uint64) bool {
	for rest := partitions; rest != 0; rest &= rest - 1 {
		if x.partitions[bits.TrailingZeros64(rest)].progress.waitsFor.Load() <= x.log.learner.Next() {
			return false
		}
	}
	return true
}

// blocked reports whether a log's next value is decided and waits for another log. It needs the workers paused.
func (x *extraLog) blocked(l *replicaLog) bool {
	switch {
	case l.learner.Next() == l.learner.Decided():
		return false
	case l.isExtra:
		return !x.allWait(x.needs(l.learner.Next(), &wire.Envelope{}))
	}
	return !l.runnable(x.log)
}

func (x *extraLog) advance(now time.Duration, out *packet.Outbox) (time.Duration, error) {
	start, effectBytes := x.log.learner.Next(), 0
	var envelope wire.Envelope
	for x.log.learner.Next() < x.log.learner.Decided() && !x.log.batchFull() && effectBytes < stores.BatchBytes {
		needed := x.needs(x.log.learner.Next(), &envelope)
		if !x.allWait(needed) {
			break
		}
		if envelope.Kind == wire.KindCut {
			if x.log.learner.Next() != start {
				break // A cut sees only what is stored.
			}
			if err := x.takeCut(envelope.Session); err != nil {
				return Never, err
			}
		}
		grown, err := x.stepUsing(needed, out)
		if err != nil {
			return Never, err
		}
		effectBytes += grown
	}
	if x.log.learner.Next() == start {
		return x.propose(now, out), nil
	}
	return now, x.commitEverywhere()
}

// stepUsing applies the next value and returns by how much the effects grew.
func (x *extraLog) stepUsing(partitions uint64, out *packet.Outbox) (grown int, err error) {
	var before [64]struct{ writes, size int }
	tx := &x.log.executor.tx
	tx.level = x.log.level // A command runs at the lowest level of all the logs that it involves.
	for rest := partitions; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		tx.level = min(tx.level, x.partitions[i].progress.storedLevel())
		before[i].writes, before[i].size = len(x.effects[i].Writes()), x.effects[i].Size()
	}
	tx.partitions, x.involved = partitions, x.involved|partitions
	err = x.log.step(out)
	for rest := partitions; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		if len(x.effects[i].Writes()) > before[i].writes {
			x.lastWrite[i] = x.log.learner.Next()
		}
		grown += x.effects[i].Size() - before[i].size
	}
	return grown, err
}

// commitEverywhere stores a group of commands in stores that lose their tails independently. What
// the commands read is made durable first, then one record with all their effects and results, and
// only then does any partition change. That record is overwritten by the partition's next group,
// whose first step has made these effects durable in the partition itself.
func (x *extraLog) commitEverywhere() error {
	for rest := x.involved; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		if err := x.partitions[i].sync(); err != nil {
			return err
		}
		putBase(&x.log.pending, i, x.partitions[i].version())
		if effects := &x.effects[i]; len(effects.Writes()) > 0 {
			x.record = binary.BigEndian.AppendUint64(x.record[:0], x.lastWrite[i])
			effects.PutEffectsEnd(x.lastWrite[i])
			for _, w := range effects.Writes() {
				x.record = stores.AppendWrite(x.record, w)
			}
			x.log.pending.Put(state.Replication, []byte{stores.KeyEffects, byte(i)}, x.record)
		}
	}
	// Always synced: a partition that passes its marker relies on this position for good.
	if err := x.log.commit(true); err != nil {
		return err
	}
	for rest := x.involved; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		invariant.Check(x.partitions[i].progress.waitsFor.Load() > x.log.progress.applied.Load(),
			"the extra log writes only to a partition that waits for it")
		if err := x.writeEffects(x.partitions[i], x.effects[i].Writes(), x.lastWrite[i]); err != nil {
			return err
		}
		x.effects[i].Reset()
	}
	if x.involved != 0 {
		x.node.events.Inc(barrierPassed)
	}
	x.involved = 0
	x.log.progress.publish(x.log.learner.Next())
	x.log.progress.markDurable()
	for worker := range x.node.workerCount() {
		x.node.hooks.WakeWorker(worker)
	}
	return nil
}

func (x *extraLog) writeEffects(partition *replicaLog, writes []state.Write, effectsEnd uint64) error {
	if len(writes) == 0 {
		return nil
	}
	if err := partition.store.Load().Write(writes); err != nil {
		return fmt.Errorf("write to %s: %w", partition.name, err)
	}
	partition.effectsEnd = effectsEnd
	return nil
}

// redo replays, at load, the stored effects that a partition lost or never got.
func (x *extraLog) redo() error {
	x.involved = 0
	for i, partition := range x.partitions {
		x.effects[i].Reset()
		record, found, err := x.log.store.Load().Get(state.Replication, []byte{stores.KeyEffects, byte(i)}, nil)
		if err == nil && found && len(record) < 8 {
			err = x.log.blame(stores.ErrBadRecord)
		}
		if err != nil {
			return fmt.Errorf("read the extra log: %w", err)
		}
		if !found || binary.BigEndian.Uint64(record) <= partition.effectsEnd {
			continue
		}
		writes, err := stores.DecodeWrites(nil, record[8:])
		if err != nil {
			return x.log.blame(err)
		}
		if err := x.writeEffects(partition, writes, binary.BigEndian.Uint64(record)); err != nil {
			return err
		}
		x.node.events.Inc(effectsRedone)
	}
	return nil
}
