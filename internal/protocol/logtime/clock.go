package logtime

import (
	"math/bits"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
)

// Clock is the state.Clock of the value that a log is running. It changes no Record until the value's
// commands have all run, since the last of them may yet have the value parked.
type Clock struct {
	own *Record
	// records and batches have an entry for each partition.
	records []Record
	batches []*stores.Batch

	partitions uint64
	// begins has the length of each of those partitions' batches when the value began.
	begins [cluster.MaxPartitions]int
	// fresh says that latest comes from readings that are later than the value.
	fresh  bool
	latest instant
	wishes wishes
}

// wishes is what a value's commands have done with the clock.
type wishes struct {
	// shown is the time that they were shown, or 0.
	shown instant
	// alarm is 0 if they have not asked to be woken.
	alarm instant
	// readings says that they need new ones.
	readings bool
}

// Begin starts a value that holds a set of partitions.
func (c *Clock) Begin(partitions uint64) {
	c.partitions, c.wishes = partitions, wishes{}
	for rest := partitions; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		c.begins[partition] = len(c.batches[partition].Writes())
	}
}

// WantsReadings reports whether the value will be parked, so that its other commands need not run.
func (c *Clock) WantsReadings() bool { return c.wishes.readings }

// earliest is the latest of the times of the log and its partitions: each may have shown its own.
func (c *Clock) earliest() instant {
	if c.wishes.shown == 0 {
		c.wishes.shown = c.own.time.Load()
		for rest := c.partitions; rest != 0; rest &= rest - 1 {
			c.wishes.shown = max(c.wishes.shown, c.records[bits.TrailingZeros64(rest)].time.Load())
		}
	}
	return c.wishes.shown
}

// Now implements state.Clock.
func (c *Clock) Now() (earliest, latest time.Time) {
	c.wishes.readings = !c.fresh
	// In UTC, because the replicas' own zones may differ.
	return time.UnixMicro(c.earliest()).UTC(), time.UnixMicro(max(c.earliest(), c.latest)).UTC()
}

// Passed implements state.Clock.
func (c *Clock) Passed(t time.Time) bool {
	if instantOf(t) <= c.earliest() {
		return true
	}
	c.wishes.readings = !c.fresh
	return false
}

// WakeAt implements state.Clock.
func (c *Clock) WakeAt(t time.Time) {
	if alarm := max(instantOf(t), 1); c.wishes.alarm == 0 || alarm < c.wishes.alarm {
		c.wishes.alarm = alarm
	}
}

// undo removes the value's writes.
func (c *Clock) undo() {
	for rest := c.partitions; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		c.batches[partition].Truncate(c.begins[partition])
	}
	c.wishes = wishes{}
}

// commit carries out the wishes. Every partition gets the time that the commands were shown, so that
// what one of their replies treats as past is past for all later commands.
func (c *Clock) commit() {
	if c.wishes == (wishes{}) {
		return
	}
	alarm := c.wishes.alarm
	if alarm == 0 {
		alarm = never
	}
	for rest := c.partitions; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		c.records[partition].update(c.batches[partition], c.wishes.shown, alarm)
	}
	c.wishes = wishes{}
}
