package engine

import (
	"fmt"
	"math/bits"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// extraLog runs the commands over several partitions. A partition whose gate is past the next of
// these commands has stored all it applied and stands still, so this worker may use its store.
type extraLog struct {
	*shard
	partitions []*shard
	all        uint64
	// effects has the pending writes to each partition, and lastWrite the position after the last
	// command that made one.
	effects   []batch
	lastWrite []uint64
	// involved is the set of partitions that the pending commands hold.
	involved uint64
	markers  markers
}

func newExtraLog(e *Engine) *extraLog {
	count := e.config.Partitions
	x := &extraLog{
		shard: e.shards[count], partitions: e.shards[:count], all: ^uint64(0) >> (64 - count),
		effects: make([]batch, count), lastWrite: make([]uint64, count),
	}
	x.markers.proposed = make([]proposedMarker, count)
	for i := range x.effects {
		x.tx.batches[i] = &x.effects[i]
	}
	return x
}

// needs returns the partitions that must be held for a decided value, judged by its bytes alone so
// that markers can be proposed ahead of execution.
func (x *extraLog) needs(position uint64, envelope *wire.Envelope) uint64 {
	body, ok := envelope.Get(x.learner.slot(position).value, true)
	var head wire.FragmentHead
	switch {
	case !ok:
		*envelope = wire.Envelope{}
	case envelope.Kind == wire.KindCut:
		return x.all
	case envelope.Kind == wire.KindCommands && len(body) > 0:
		return envelope.Partitions & x.all
	case envelope.Kind == wire.KindFragment:
		if part, ok := head.Get(body); ok && int(head.Offset)+len(part) == int(head.Total) {
			return envelope.Partitions & x.all
		}
	}
	return 0
}

func (x *extraLog) allHeld(partitions uint64) bool {
	for rest := partitions; rest != 0; rest &= rest - 1 {
		if x.partitions[bits.TrailingZeros64(rest)].held.Load() <= x.learner.next {
			return false
		}
	}
	return true
}

func (x *extraLog) advance(now time.Duration, out *packet.Outbox) (time.Duration, error) {
	start, effectBytes := x.learner.next, 0
	var envelope wire.Envelope
	for x.learner.next < x.learner.decided && !x.batchFull() && effectBytes < batchBytes {
		needed := x.needs(x.learner.next, &envelope)
		if !x.allHeld(needed) {
			break
		}
		if envelope.Kind == wire.KindCut {
			if x.learner.next != start {
				break // A cut sees only what is stored.
			}
			if err := x.takeCut(envelope.Session); err != nil {
				return Never, err
			}
		}
		grown, err := x.stepHolding(needed, out)
		if err != nil {
			return Never, err
		}
		effectBytes += grown
	}
	if x.learner.next == start {
		return x.propose(now, out), nil
	}
	return now, x.commitEverywhere()
}

// stepHolding applies the next value and returns by how much the effects grew.
func (x *extraLog) stepHolding(held uint64, out *packet.Outbox) (grown int, err error) {
	var before [64]struct{ writes, size int }
	for rest := held; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		before[i].writes, before[i].size = len(x.effects[i].writes), x.effects[i].size
	}
	x.tx.held, x.involved = held, x.involved|held
	err = x.step(out)
	for rest := held; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		if len(x.effects[i].writes) > before[i].writes {
			x.lastWrite[i] = x.learner.next
		}
		grown += x.effects[i].size - before[i].size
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
		if effects := &x.effects[i]; len(effects.writes) > 0 {
			x.record = be.AppendUint64(x.record[:0], x.lastWrite[i])
			effects.put(state.Replication, throughKey, x.record)
			for _, w := range effects.writes {
				x.record = appendWrite(x.record, w)
			}
			x.key = append(x.key[:0], keyEffects, byte(i))
			x.pending.put(state.Replication, x.key, x.record)
		}
	}
	// Always synced: a partition that passes its gate relies on this position for good.
	if err := x.commit(true); err != nil {
		return err
	}
	for rest := x.involved; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		if err := x.writeEffects(x.partitions[i], x.effects[i].writes, x.lastWrite[i]); err != nil {
			return err
		}
		x.effects[i].reset()
	}
	if x.involved != 0 {
		x.events.Inc(barrierPassed)
	}
	x.involved = 0
	x.publish()
	x.markDurable()
	for worker := range x.workers {
		x.hooks.WakeWorker(worker)
	}
	return nil
}

func (x *extraLog) writeEffects(partition *shard, writes []state.Write, through uint64) error {
	if len(writes) == 0 {
		return nil
	}
	if err := partition.store.Load().write(writes); err != nil {
		return fmt.Errorf("write to %s: %w", x.logName(partition.index), err)
	}
	partition.through = through
	return nil
}

// redo replays, at load, the stored effects that a partition lost or never got.
func (x *extraLog) redo() error {
	x.involved = 0
	for i, partition := range x.partitions {
		x.effects[i].reset()
		record, found, err := x.store.Load().Get(state.Replication, []byte{keyEffects, byte(i)}, nil)
		if err == nil && found && len(record) < 8 {
			err = errDamaged
		}
		if err != nil {
			return fmt.Errorf("read the extra log: %w", err)
		}
		if !found || be.Uint64(record) <= partition.through {
			continue
		}
		writes, err := decodeWrites(nil, record[8:])
		if err == nil {
			err = x.writeEffects(partition, writes, be.Uint64(record))
		}
		if err != nil {
			return err
		}
		x.events.Inc(effectsRedone)
	}
	return nil
}
