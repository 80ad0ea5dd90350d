package swpipeline

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestBadPacketsAreCountedAndDropped(t *testing.T) {
	probe := encode(wire.Header{Type: wire.ProbeLeader}, "")
	changed := func(offset int) []byte {
		data := bytes.Clone(probe)
		data[offset] ^= 0x40
		return data
	}
	for _, c := range []struct {
		counter string
		from    packet.Addr
		data    []byte
	}{
		{"drop_truncated", replicaAddr, probe[:len(probe)-1]},
		{"drop_padded", replicaAddr, append(bytes.Clone(probe), 0)},
		{"drop_wrong_version", replicaAddr, changed(0)},
		{"drop_unknown_type", replicaAddr, changed(1)},
		{"drop_foreign_cluster", replicaAddr, changed(4)},
		{"drop_unknown_log", replicaAddr, encode(wire.Header{Type: wire.ProbeLeader, Log: 2}, "")},
		{"drop_oversized", clientAddr, encode(wire.Header{Type: wire.Request}, string(make([]byte, testMaxValue+1)))},
		{"drop_stranger", clientAddr, probe},
		{"drop_stranger", replicaAddr + 1, probe},
		{"drop_stranger", strangerAddr, encode(wire.Header{Type: wire.Request}, "")},
		{"drop_misdirected", replicaAddr, encode(wire.Header{Type: wire.Prepare}, "")},
	} {
		f := boot(t, "leader", nil)
		expect(t, "answers", len(f.deliver(packet.Packet{Addr: c.from, Data: c.data})), 0)
		expect(t, c.counter, f.Counters()[c.counter], 1)
	}
}

// serving returns a switch with every role, admitted and armed.
func serving(t testing.TB, journal Journal) fixture {
	f := boot(t, "all", journal)
	f.send(wire.Header{Type: wire.Admit, Epoch: 1, Nonce: testNonce}, "")
	f.armAt(1, 0, 0)
	return f
}

func TestLeaderFeedsItsOwnAcceptors(t *testing.T) {
	var sent string
	request := packet.Packet{Addr: clientAddr, Data: encode(wire.Header{Type: wire.Request}, "v")}
	for _, a := range serving(t, nil).deliver(request) {
		sent += fmt.Sprintf("%s %q by %d, flags %d, to %s; ", a.Type, a.value, a.Sender, a.Flags, a.to)
	}
	expect(t, "sent", sent,
		`ACCEPT "v" by 1, flags 0, to 192.0.2.3:7400; VOTE "v" by 1, flags 1, to 192.0.2.4:7400; `)
}

func TestAcceptorsOfOneSwitchEachVoteForWhatTheyHold(t *testing.T) {
	long := string(bytes.Repeat([]byte("x"), testMaxValue))
	for holder := range 2 {
		f := serving(t, nil)
		early := wire.Header{Type: wire.Accept, Epoch: 1, Length: testMaxValue}
		f.acceptors[holder].accept(&early, []byte(long))
		votes := f.deliver(packet.Packet{Addr: replicaAddr, Data: encode(early, "late")})
		expect(t, "votes", len(votes), 2)
		for i, vote := range votes {
			want := map[bool]string{true: long, false: "late"}[i == holder]
			expect(t, "a vote", fmt.Sprint(vote.Type, vote.Voters(), vote.value), fmt.Sprint(wire.Vote, 2<<i, want))
		}
	}
}

func TestHandleLeavesItsPacketAlone(t *testing.T) {
	request := encode(wire.Header{Type: wire.Request}, "v")
	before := string(request)
	expect(t, "answers", len(serving(t, nil).deliver(packet.Packet{Addr: clientAddr, Data: request})), 2)
	expect(t, "the request", string(request), before)
}

// orderOne returns a function that takes a request through a leader and two acceptors, and trims it.
func orderOne(t testing.TB, journal Journal) func() {
	f, out := serving(t, journal), &packet.Outbox{}
	request := packet.Packet{Addr: clientAddr, Data: encode(wire.Header{Type: wire.Request}, string(make([]byte, 92)))}
	trim := wire.Header{Type: wire.Trim, Cluster: testCluster, Epoch: 1}
	trimPacket := packet.Packet{Addr: replicaAddr, Data: encode(trim, "")}
	return func() {
		out.Reset()
		f.Handle(request, out)
		trim.Inst++
		trim.Put(trimPacket.Data)
		f.Handle(trimPacket, out)
		if err := f.Commit(out); err != nil || len(out.Packets) != 2 {
			t.Fatalf("%d packets, error %v", len(out.Packets), err)
		}
	}
}

type discardingJournal struct{}

func (discardingJournal) Replay(func([]byte) error) error                     { return nil }
func (discardingJournal) Commit([]byte, func(func([]byte) error) error) error { return nil }

func TestOrderingAllocatesNothing(t *testing.T) {
	expect(t, "allocations", testing.AllocsPerRun(100, orderOne(t, discardingJournal{})), 0)
}

func BenchmarkOrder(b *testing.B) {
	for name, journal := range map[string]Journal{"memory": nil, "vote-log": discardingJournal{}} {
		b.Run(name, func(b *testing.B) {
			step := orderOne(b, journal)
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
		})
	}
}

// FuzzHandle checks that any packet is answered only with well-formed ones, and only if its source is trusted.
func FuzzHandle(f *testing.F) {
	for message := range wire.RouteState {
		f.Add(encode(wire.Header{Type: message, Epoch: 1, Inst: 1, Nonce: testNonce}, "value"))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := serving(t, &memoryJournal{})
		expect(t, "answers to a stranger", len(s.deliver(packet.Packet{Addr: strangerAddr, Data: data})), 0)
		s.deliver(packet.Packet{Addr: clientAddr, Data: data})
		s.deliver(packet.Packet{Addr: replicaAddr, Data: data})
	})
}

// FuzzVotes plays four-byte messages to an acceptor that restarts from its vote log now and then.
// It must answer as one that never restarts, and never give two values one round and instance.
func FuzzVotes(f *testing.F) {
	f.Add([]byte{0, 1, 2, 3, 4, 0, 0, 0, 0, 1, 2, 200, 1, 2, 3, 0, 3, 2, 0, 0, 4, 0, 0, 1, 0, 9, 3, 120, 2, 0, 4, 0, 1, 9, 0, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		journal := &memoryJournal{}
		steady, restarted := admittedAcceptor(t, 0, nil), admittedAcceptor(t, 0, journal)
		values := map[[2]byte]string{}
		for ; len(script) >= 4; script = script[4:] {
			message := []wire.Type{wire.Accept, wire.PrepareSlot, wire.Prepare, wire.Trim, 0}[script[0]%5]
			inst, round, size := script[1]%32, script[2]%8, int(script[3])%(testMaxValue+1)
			if message == 0 {
				journal.compact = size%2 == 1
				restarted = boot(t, "acceptor", journal)
				continue
			}
			h := wire.Header{Type: message, Epoch: 1, Inst: uint32(inst), Round: wire.Round(round)}
			value := string(bytes.Repeat(script[3:4], size))
			a := restarted.send(h, value)
			expect(t, "answer after restarts", a, steady.send(h, value))
			if a.Type == wire.Vote {
				if earlier, voted := values[[2]byte{inst, round}]; voted {
					expect(t, "value of a repeated vote", a.value, earlier)
				}
				values[[2]byte{inst, round}] = a.value
			}
		}
	})
}
