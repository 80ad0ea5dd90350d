package main

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// tap stands between a replica and its socket. Only the replica's first worker calls it.
type tap interface {
	receive(socket packet.Receiver, burst []packet.Packet) int
	send(socket packet.Sender, burst []packet.Packet)
}

type tapped struct {
	packet.Transport
	tap tap
}

func (t tapped) Receivers() []packet.Receiver {
	return []packet.Receiver{tappedQueues{t.Transport.Receivers()[0], nil, t.tap}}
}

func (t tapped) Senders() []packet.Sender {
	return []packet.Sender{tappedQueues{nil, t.Transport.Senders()[0], t.tap}}
}

type tappedQueues struct {
	packet.Receiver
	sender packet.Sender
	tap    tap
}

func (q tappedQueues) Receive(burst []packet.Packet) int { return q.tap.receive(q.Receiver, burst) }
func (q tappedQueues) Send(burst []packet.Packet)        { q.tap.send(q.sender, burst) }

// maxRecording bounds the bytes of votes that are kept.
const maxRecording = 1 << 30

type recorder struct {
	votes [][]byte
	size  int
	// arena is never reset.
	arena packet.Outbox
}

func (r *recorder) receive(socket packet.Receiver, burst []packet.Packet) int {
	count := socket.Receive(burst)
	for _, in := range burst[:count] {
		if kind, _ := wire.Peek(in.Data); kind == wire.Vote && r.size < maxRecording {
			r.votes = append(r.votes, r.arena.Copy(in.Data))
			r.size += len(in.Data)
		}
	}
	return count
}

func (*recorder) send(socket packet.Sender, burst []packet.Packet) { socket.Send(burst) }

const (
	// window bounds the values that are fed and not answered. Their votes fit a worker's ring.
	window = 2048
	// The clock stops tail values before the end, where the last few get no answer or no quorum.
	tail = window / 4
)

// player feeds votes as fast as the replica answers them, and counts the commands in its replies.
// The acceptors share a switch, so one vote packet decides one value.
type player struct {
	votes [][]byte
	// acceptors is their address. Setting it starts the replay.
	acceptors atomic.Uint64
	// finished gets the commands applied in each second.
	finished chan float64

	began                   time.Time
	fed, answered, commands int
}

func newPlayer(votes [][]byte) (*player, error) {
	if len(votes) < 2*window {
		return nil, errors.New("too few votes were recorded: raise --duration")
	}
	return &player{votes: votes, finished: make(chan float64, 1)}, nil
}

func (p *player) receive(socket packet.Receiver, burst []packet.Packet) int {
	count, from := socket.Receive(burst), packet.Addr(p.acceptors.Load())
	if from == 0 {
		return count
	}
	if p.fed == 0 {
		p.began = time.Now()
	}
	for end := min(len(p.votes), p.answered+window); p.fed < end && count < len(burst); p.fed++ {
		burst[count] = packet.Packet{Addr: from, Data: p.votes[p.fed]}
		count++
	}
	return count
}

func (p *player) send(socket packet.Sender, burst []packet.Packet) {
	var h wire.Header
	var head wire.ReplyHead
	for i, out := range burst {
		if h.Get(out.Data); h.Type != wire.Reply {
			socket.Send(burst[i : i+1])
			continue
		}
		result, _ := head.Get(h.Value(out.Data))
		for outcome, _, rest, ok := wire.NextOutcome(result); ok; outcome, _, rest, ok = wire.NextOutcome(rest) {
			if outcome == wire.Applied {
				p.commands++
			}
		}
		if p.answered++; p.answered == len(p.votes)-tail {
			p.finished <- float64(p.commands) / time.Since(p.began).Seconds()
		}
	}
}
