package clientcore

import (
	"fmt"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const commandsPerRound = 256

// steadyRound returns a function that submits 64-byte commands and answers them, itself allocating nothing.
func steadyRound(t testing.TB, batch int) func() {
	r := connected(t, func(c *Config) { c.Batch = batch })
	r.pending.done = func(uint64, []byte, error) {}
	command, outcomes := make([]byte, 64), applied(make([]string, commandsPerRound)...)
	var requests, replies packet.Outbox
	return func() {
		for tag := range uint64(commandsPerRound) {
			if _, err := r.Submit(tag, command, 1); err != nil {
				t.Fatal(err)
			}
		}
		for r.Pending() > 0 {
			r.Flush(r.after(time.Microsecond).now, &requests)
			for _, request := range requests.Packets {
				var m message
				m.Header.Get(request.Data)
				body, _ := m.Envelope.Get(m.Value(request.Data), false)
				result := outcomes[:len(body)/(wire.CommandHeadSize+len(command))]
				head := wire.ReplyHead{Status: wire.StatusDone, Session: sessionID, Seq: m.Seq, Total: uint32(len(result))}
				encoded, replica := head.Bytes(), responder(m)
				m.Type, m.Sender = wire.Reply, uint8(replica)
				r.Handle(r.now, packet.Packet{Addr: r.members.Replicas[replica], Data: m.Build(&replies, encoded[:], result)})
			}
			requests.Reset()
			replies.Reset()
		}
	}
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	for _, batch := range []int{0, 1} {
		round := steadyRound(t, batch)
		for range 10 {
			round()
		}
		want(t, "the allocations in a round", testing.AllocsPerRun(50, round), 0)
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	for _, batch := range []int{0, 1} {
		b.Run(fmt.Sprint("batch=", batch), func(b *testing.B) {
			round := steadyRound(b, batch)
			b.ReportAllocs()
			for b.Loop() {
				round()
			}
			b.ReportMetric(float64(b.N)*commandsPerRound/b.Elapsed().Seconds(), "commands/s")
		})
	}
}
