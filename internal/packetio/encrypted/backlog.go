package encrypted

import (
	"maps"
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// maxBacklogs bounds the clients whose messages wait. A member's always may.
	maxBacklogs    = 256
	backlogPackets = 256
	backlogBytes   = 128 << 10
	// backlogLife is how long a message waits. By then its sender has long sent it again.
	backlogLife = time.Second
)

// backlog is the messages that wait for a channel to one address, so that a handshake costs a round
// trip and no timeout.
type backlog struct {
	messages packet.Outbox
	bytes    int
	since    time.Duration
	// nextPrompt is the earliest time at which to prompt a client again.
	nextPrompt time.Duration
}

func (b *backlog) expired(now time.Duration) bool { return now-b.since > backlogLife }

// add keeps a copy of the message. It returns the number of older ones that it dropped.
func (b *backlog) add(p packet.Packet, now time.Duration) (dropped int) {
	if len(b.messages.Packets) == backlogPackets || b.bytes+len(p.Data) > backlogBytes || b.expired(now) {
		dropped = len(b.messages.Packets)
		b.messages.Reset()
		b.bytes, b.since = 0, now
	}
	b.messages.Add(p.Addr, b.messages.Copy(p.Data))
	b.bytes += len(p.Data)
	return dropped
}

// backlogs is guarded by the mutex of the peers.
type backlogs struct {
	byAddr    map[packet.Addr]*backlog
	nextSweep time.Duration
}

// sweep removes the expired backlogs, unless it has just done so, and returns the number of their messages.
func (b *backlogs) sweep(now time.Duration) (dropped int) {
	if now < b.nextSweep {
		return 0
	}
	b.nextSweep = now + backlogLife/8
	maps.DeleteFunc(b.byAddr, func(_ packet.Addr, waiting *backlog) bool {
		if waiting.expired(now) {
			dropped += len(waiting.messages.Packets)
		}
		return waiting.expired(now)
	})
	return dropped
}

// open returns the backlog of an address, or nil if there is no room for one.
func (b *backlogs) open(addr packet.Addr, member bool, now time.Duration) *backlog {
	waiting := b.byAddr[addr]
	if waiting == nil && (member || len(b.byAddr) < maxBacklogs) {
		waiting = &backlog{since: now}
		b.byAddr[addr] = waiting
	}
	return waiting
}
