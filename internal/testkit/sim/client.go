package sim

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// client runs a proposer. After a restart it is another client at the same address.
type client struct {
	*host
	// self is the address that the proposer takes for its own, if that is not the host's.
	self     packet.Addr
	proposer *clientcore.Proposer
	out      packet.Outbox
	calls    []call
	lastTag  uint64
	// While pace is not zero, the client fills its pipeline at random times up to that far apart.
	pace, refillAt time.Duration
	acknowledged   int
}

type call struct {
	tag    uint64
	ticket clientcore.Ticket
	done   func(reply []byte, err error)
}

func (c *client) start() bool {
	w := c.world
	var err error
	c.proposer, err = clientcore.New(clientcore.Config{
		Cluster: w.config, Self: cmp.Or(c.self, c.addr), Seed: w.random.Uint64(), Done: c.finish,
		Batch: pick(w.random, 0, 1), IdlePing: pick(w.random, 0, 50*time.Millisecond),
	})
	if err != nil {
		w.failf("%s does not start: %v", c.name, err)
	}
	return err == nil
}

func (c *client) step(burst []packet.Packet) time.Duration {
	w := c.world
	for _, in := range burst {
		c.proposer.Handle(w.now, in)
	}
	if c.pace > 0 && w.now >= c.refillAt {
		c.refillAt = w.now + w.upTo(c.pace)
		for len(c.calls) < w.shape.depth {
			c.begin()
		}
	}
	next := c.proposer.Flush(w.now, &c.out)
	c.send(&c.out)
	if c.pace > 0 {
		return min(next, c.refillAt)
	}
	return next
}

// begin submits the workload's next command.
func (c *client) begin() {
	w := c.world
	op := w.history.Begin(c.index, w.random)
	c.submit(op.Command, op.Keys, func(reply []byte, err error) { c.record(op, reply, err) })
}

func (c *client) record(op *history.Op, reply []byte, err error) {
	w := c.world
	switch {
	case err == nil:
		c.acknowledged++
		w.count("acknowledged")
		if err := w.history.Acknowledge(op, reply); err != nil {
			w.failf("%v", err)
		}
	case errors.Is(err, clientcore.ErrOutcomeUnknown):
		w.count("outcome_unknown")
	case err == clientcore.ErrNotRun || errors.Is(err, clientcore.ErrClosed):
		w.count("not_run")
		w.history.NotRun(op)
	default:
		w.failf("%v failed: %v", op, err)
	}
	if w.trace != nil {
		w.tracef("%v ends with error %v", op, err)
	}
}

func (c *client) submit(command []byte, keys [][]byte, done func(reply []byte, err error)) {
	c.lastTag++
	ticket, err := c.proposer.Submit(c.lastTag, command, c.proposer.PartitionsOf(keys...))
	if err != nil {
		c.world.failf("%s cannot submit: %v", c.name, err)
	}
	c.calls = append(c.calls, call{c.lastTag, ticket, done})
	c.wake()
}

func (c *client) finish(tag uint64, reply []byte, err error) {
	i := slices.IndexFunc(c.calls, func(pending call) bool { return pending.tag == tag })
	if i < 0 {
		c.world.failf("%s: a command ended twice", c.name)
		return
	}
	done := c.calls[i].done
	c.calls = slices.Delete(c.calls, i, i+1)
	done(reply, err)
}

// giveUp cancels a pending command, as a caller does at its deadline.
func (c *client) giveUp() {
	if c.up && len(c.calls) > 0 {
		pending := pick(c.world.random, c.calls...)
		c.finish(pending.tag, nil, c.proposer.Cancel(pending.ticket))
		c.wake()
	}
}

// quit ends the client's sessions before it exits.
func (c *client) quit() {
	if c.up {
		c.proposer.Close(&c.out)
		c.send(&c.out)
		c.kill()
	}
}

func (c *client) stop() {
	c.world.collect("proposer", c.proposer.Counters())
	c.proposer, c.calls = nil, nil
}
