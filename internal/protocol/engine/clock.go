package engine

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/logtime"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// logClock joins a log's time to its sessions and its state machine. It is their sessions.Parking.
type logClock struct {
	*logtime.Log
	log *replicaLog
	// wakeUp is nil for a machine without Wake.
	wakeUp state.Machine
	// commandsBefore is the executor's count when the current value began.
	commandsBefore int
	// ran is the bytes that the latest value's commands wrote and replied.
	ran     int
	scratch []byte
}

// waking runs Wake as a command, which so has a command's limits and is in the running hash.
type waking struct{ state.Waker }

func (w waking) Apply(tx state.Tx, _, reply []byte) []byte {
	w.Wake(tx)
	return reply
}

func (c *logClock) init(l *replicaLog, records []logtime.Record) {
	c.log = l
	c.Log = logtime.New(logtime.Config{
		Cluster: l.node.config, Replica: l.node.id, Records: records, Log: l.index, Pending: &l.pending,
		Batches: l.executor.tx.batches, Wall: l.node.wall, Resume: c.resume, Wake: c.wake,
	})
	l.executor.tx.clock = c.Clock()
	if waker, ok := l.executor.machine.(state.Waker); ok {
		c.wakeUp = waking{waker}
	}
}

// load follows the replay of the extra log's effects, which may change the time and the annex.
func (c *logClock) load() error {
	c.log.annexHead.known = false
	return c.log.blameFor(c.Load(c.log.store.Load()))
}

// run is executor.run for the commands of a client's value.
func (c *logClock) run(command, result []byte) []byte {
	x := &c.log.executor
	if len(result) == 0 {
		c.commandsBefore, c.ran = x.commands, 0
		x.tx.clock.Begin(x.tx.partitions)
	} else if x.tx.clock.WantsReadings() {
		return result
	}
	grown := x.run(x.machine, command, result)
	c.ran += x.tx.written + len(grown) - len(result)
	return grown
}

// Park implements sessions.Parking.
func (c *logClock) Park(position uint64, envelope wire.Envelope, body []byte) bool {
	x := &c.log.executor
	if c.Settle(position, &envelope, body) {
		return false
	}
	x.commands = c.commandsBefore
	x.tx.forgetHeads()
	return true
}

func (c *logClock) resume(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) int {
	tx := &c.log.executor.tx
	if c.log.isExtra {
		defer func(stopped uint64) { tx.partitions = stopped }(tx.partitions)
		tx.partitions = envelope.Partitions
	}
	c.ran = 0
	c.log.sessions.Resume(position, envelope, body, out)
	return c.ran
}

func (c *logClock) wake() {
	if c.wakeUp != nil {
		c.scratch = c.log.executor.run(c.wakeUp, nil, c.scratch[:0])
	}
}

// propose sends the reading that this replica owes the log, if any, and returns when to look again.
func (c *logClock) propose(now time.Duration, out *packet.Outbox) time.Duration {
	value, due := c.Propose(now, c.log.learner.Next(), c.scratch[:0])
	if value != nil {
		c.scratch = value
		c.log.node.proposeValue(c.log.index, value, out)
	}
	return due
}

// Clock serves state.ClockOf.
func (t *tx) Clock() (state.Clock, bool) {
	if t.Level() < wire.Level2 {
		return nil, false
	}
	return t.clock, true
}
