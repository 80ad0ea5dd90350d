package loadgen

import (
	"bytes"
	"math"
	"math/rand/v2"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// burstSize ends a step's receiving, so that new commands leave while more replies arrive.
const burstSize = 192

// clients are proposers, each with sessions of its own, that share one transport.
type clients struct {
	proposers []*clientcore.Proposer
	byToken   map[uint32]int
	// flushAt is when each needs a Flush: 0 once it has had a command or a packet.
	flushAt  []time.Duration
	lastView []byte

	receivers []packet.Receiver
	sender    packet.Sender
	burst     [burstSize]packet.Packet
	out       packet.Outbox
}

func newClients(config clientcore.Config, count int, transport packet.Transport) (*clients, error) {
	c := &clients{
		byToken: map[uint32]int{}, flushAt: make([]time.Duration, count),
		receivers: transport.Receivers(), sender: transport.Senders()[0],
	}
	// The generator bounds what is pending.
	config.Self, config.MaxQueued, config.MaxQueuedBytes = transport.Addr(), math.MaxInt, math.MaxInt/2
	for len(c.proposers) < count {
		config.Seed = rand.Uint64()
		proposer, err := clientcore.New(config)
		if err != nil {
			return nil, err
		}
		if _, taken := c.byToken[proposer.Token()]; !taken {
			c.byToken[proposer.Token()] = len(c.proposers)
			c.proposers = append(c.proposers, proposer)
		}
	}
	return c, nil
}

// use returns a proposer, which the next flush will not pass over.
func (c *clients) use(index int) *clientcore.Proposer {
	c.flushAt[index] = 0
	return c.proposers[index]
}

// receive handles up to burstSize packets from each queue, and reports whether there was any.
func (c *clients) receive(now time.Duration) (worked bool) {
	for _, receiver := range c.receivers {
		for room := burstSize; room > 0; {
			count := receiver.Receive(c.burst[:room])
			if count == 0 {
				break
			}
			c.handle(now, c.burst[:count])
			worked, room = true, room-count
		}
	}
	return worked
}

func (c *clients) handle(now time.Duration, burst []packet.Packet) {
	if len(c.proposers) > 1 {
		c.share(now, burst)
		return
	}
	only := c.use(0)
	for _, in := range burst {
		only.Handle(now, in)
	}
}

func (c *clients) share(now time.Duration, burst []packet.Packet) {
	var h wire.Header
	for _, in := range burst {
		switch kind, _ := wire.Peek(in.Data); kind {
		case wire.View:
			c.shareView(now, in)
		case wire.Reply, wire.Refusal, wire.EchoReply:
			h.Get(in.Data)
			c.use(c.byToken[h.Token]).Handle(now, in)
		default:
			c.use(0).Handle(now, in)
		}
	}
}

// shareView gives a View to every client, since it names none. A repeat would tell them nothing.
func (c *clients) shareView(now time.Duration, in packet.Packet) {
	if bytes.Equal(in.Data, c.lastView) {
		return
	}
	c.lastView = append(c.lastView[:0], in.Data...)
	for i := range c.proposers {
		c.use(i).Handle(now, in)
	}
}

// flush sends what is due, and returns when to flush again.
func (c *clients) flush(now time.Duration) (sent bool, next time.Duration) {
	next = clientcore.Never
	for i, at := range c.flushAt {
		if at <= now {
			c.flushAt[i] = c.proposers[i].Flush(now, &c.out)
		}
		next = min(next, c.flushAt[i])
	}
	return c.send(), next
}

func (c *clients) send() bool {
	if len(c.out.Packets) == 0 {
		return false
	}
	c.sender.Send(c.out.Packets)
	c.out.Reset()
	return true
}

func (c *clients) close() {
	for _, proposer := range c.proposers {
		proposer.Close(&c.out)
	}
	c.send()
}

func (c *clients) counters() map[string]uint64 {
	totals := map[string]uint64{}
	for _, proposer := range c.proposers {
		for name, count := range proposer.Counters() {
			if count > 0 {
				totals[name] += count
			}
		}
	}
	return totals
}
