package wire

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/partitioned-paxos/ppaxos/packet"
)

var limits = Limits{Cluster: 0x0a0b0c0d, Logs: 5, MaxValue: 200, MaxBody: MaxBody(1500)}

func message(kind Type, valueLength int) []byte {
	h := Header{Type: kind, Cluster: limits.Cluster}
	return h.Build(&packet.Outbox{}, make([]byte, valueLength))
}

// The format is frozen: these bytes never change.
func TestFrozenLayouts(t *testing.T) {
	h := Header{
		Type: Vote, Flags: 2, Sender: 3, Cluster: 0x0a0b0c0d, Epoch: 5, Log: 4, Inst: 0xfffffffe,
		Round: MakeRound(6, 7), VRound: MakeRound(8, 9), Lap: 10, Token: 11, Nonce: 12, Promise: 13,
	}
	envelope := make([]byte, ExtraEnvelopeSize)
	(&Envelope{
		Kind: KindCommands, Responders: 5, ReplyTo: packet.MakeAddr(0x7f000001, 0x1234),
		Client: 6, Session: 7, Seq: 8, Floor: 9, Partitions: 10,
	}).Put(envelope, true)
	reply := (&ReplyHead{Status: StatusHeld, Session: 1, Seq: 2, Offset: 3, Total: 5}).Bytes()
	view := ViewBody{Leader: 1, Preferred: 2, HearsReplicas: true, Logs: []LogView{{3, 4}}}
	report := ReportBody{Joining: true, Confirmed: true, SealToken: 7, Exclusion: Exclusion{8, 2}, Logs: []LogReport{{9, 10}}}
	for want, got := range map[string][]byte{
		"010402030a0b0c0d0000000500040002fffffffe00000607000008090000000a0000000b0000000c0000000d6869" +
			hex.EncodeToString(make([]byte, SwitchValueSize-2)): h.Build(&packet.Outbox{}, []byte("h"), []byte("i")),
		"02057f00000112340000000600000000000000070000000800000009000000000000000a": envelope,
		"000000000000000100000002000000030000000504":                               reply[:],
		"01020101000000030000000000000004":                                         view.Append(nil),
		"0502000100000007000000080000000000000009000000000000000a":                 report.Append(nil),
		"0a686901": AppendOutcome(AppendOutcome(nil, Applied, []byte("hi")), UndeclaredKey, nil),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got  %x\nwant %s", got, want)
		}
	}
}

func TestA64ByteCommandFitsASwitch(t *testing.T) {
	if size := len(AppendCommand(make([]byte, EnvelopeSize), make([]byte, 64))); size > SwitchValueSize {
		t.Errorf("it takes %d bytes", size)
	}
}

func TestParseNamesEachFault(t *testing.T) {
	changed := func(offset int, to byte) []byte {
		m := message(Request, 0)
		m[offset] = to
		return m
	}
	for name, c := range map[string]struct {
		message []byte
		want    Fault
	}{
		"empty value":          {message(Request, 0), OK},
		"longest value":        {message(Accept, 200), OK},
		"long reply":           {message(Reply, limits.MaxBody), OK},
		"no bytes":             {nil, Truncated},
		"no padding":           {message(Request, 0)[:HeaderSize], Truncated},
		"cut value":            {message(Request, 200)[:MinSize], Truncated},
		"trailing byte":        {append(message(Request, 0), 0), Padded},
		"next version":         {changed(offsetVersion, Version+1), WrongVersion},
		"other cluster":        {changed(offsetCluster, 0), ForeignCluster},
		"type 0":               {message(0, 0), UnknownType},
		"type in the gap":      {message(RouteState+1, 0), UnknownType},
		"type past the last":   {message(255, 0), UnknownType},
		"log past the last":    {changed(offsetLog+1, 5), UnknownLog},
		"value past the limit": {message(Accept, 201), Oversized},
		"reply past the MTU":   {message(Reply, limits.MaxBody+1), Oversized},
	} {
		if got := limits.Parse(&Header{}, c.message); got != c.want {
			t.Errorf("%s: got %s, want %s", name, FaultNames[got], FaultNames[c.want])
		}
	}
}

func TestAWindowsPositionsSurviveTheWire(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 10000 {
		// Near the edge of a lap, which every fourth time is also where 32 bits wrap.
		trim := (1+random.Uint64N(1000))<<LapBits + random.Uint64N(2<<20) - 1<<20
		position := trim + random.Uint64N(1<<20)
		if got := Position(Lap(trim), uint32(position)); got != position {
			t.Fatalf("trim %d: position %d came back as %d", trim, position, got)
		}
	}
}

func TestTop(t *testing.T) {
	const trim, ring = 1<<32 - 4, 16
	for _, c := range []struct{ mark, want uint64 }{
		{trim, trim}, {trim + 9, trim + 9}, {trim + ring, trim + ring},
		{trim + ring + 5, trim + ring},
	} {
		h := Header{VRound: Round(c.mark)}
		h.SetPosition(trim)
		if got := h.Top(ring); got != c.want {
			t.Errorf("mark %d: got %d, want %d", c.mark, got, c.want)
		}
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(message(Request, 0))
	f.Add(message(Reply, 300))
	f.Fuzz(func(t *testing.T, data []byte) {
		var h Header
		if limits.Parse(&h, data) != OK {
			return
		}
		stated := HeaderSize + int(h.Length)
		if again := h.Build(&packet.Outbox{}, h.Value(data)); len(again) != len(data) || !bytes.Equal(again[:stated], data[:stated]) {
			t.Errorf("rebuilt as %x", again)
		}
	})
}

func FuzzValue(f *testing.F) {
	f.Add(AppendCommand(make([]byte, ExtraEnvelopeSize), []byte("command")))
	f.Add(append(FragmentHead{Offset: 1, Total: 9}.Append(make([]byte, ExtraEnvelopeSize)), "part"...))
	f.Fuzz(func(t *testing.T, value []byte) {
		var envelope Envelope
		body, ok := envelope.Get(value, true)
		if !ok {
			return
		}
		var head FragmentHead
		if part, ok := head.Get(body); ok && (len(part) == 0 || int(head.Offset)+len(part) > MaxCommand) {
			t.Errorf("took %d bytes at %d", len(part), head.Offset)
		}
		again := make([]byte, ExtraEnvelopeSize)
		envelope.Put(again, true)
		for command, rest, ok := NextCommand(body); ok; command, rest, ok = NextCommand(rest) {
			again = AppendCommand(again, command)
		}
		if !bytes.HasPrefix(value, again) {
			t.Errorf("rebuilt as %x", again)
		}
	})
}

func FuzzReply(f *testing.F) {
	head := (&ReplyHead{Status: StatusDone, Total: 3}).Bytes()
	f.Add(AppendOutcome(head[:], Applied, []byte("hi")))
	f.Fuzz(func(t *testing.T, value []byte) {
		var head ReplyHead
		part, ok := head.Get(value)
		if ok && head.Status == StatusDone && int(head.Offset)+len(part) > MaxResult {
			t.Errorf("took %d bytes at %d", len(part), head.Offset)
		}
		if outcome, reply, rest, ok := NextOutcome(part); ok && (outcome > Applied || len(reply)+len(rest) >= len(part)) {
			t.Errorf("outcome %d took %d and left %d of %d bytes", outcome, len(reply), len(rest), len(part))
		}
	})
}

func FuzzHeartbeats(f *testing.F) {
	f.Add((&ViewBody{Logs: make([]LogView, 2)}).Append(nil))
	f.Add((&ReportBody{Logs: make([]LogReport, 2)}).Append(nil))
	f.Fuzz(func(t *testing.T, body []byte) {
		var view, viewAgain ViewBody
		if view.Get(body, 2) && (!viewAgain.Get(view.Append(nil), 2) || !reflect.DeepEqual(view, viewAgain)) {
			t.Errorf("%+v came back as %+v", view, viewAgain)
		}
		var report, reportAgain ReportBody
		if report.Get(body, 2) && (!reportAgain.Get(report.Append(nil), 2) || !reflect.DeepEqual(report, reportAgain)) {
			t.Errorf("%+v came back as %+v", report, reportAgain)
		}
	})
}

func TestOnlyEqualVotesShareAPacket(t *testing.T) {
	vote, area := message(Accept, 3), make([]byte, SwitchValueSize)
	var h Header
	h.Get(vote)
	h.Put(vote)
	MakeVote(vote, 1, 7, 3)
	if JoinVote(vote, 2, 8, 3, area) || JoinVote(vote, 2, 7, 4, area) || JoinVote(vote, 2, 7, 3, append(area[1:], 1)) {
		t.Error("a vote with another lap, length or value was joined")
	}
	joined := JoinVote(vote, 3, 7, 3, area)
	if h.Get(vote); !joined || h.Voters() != 0b1010 {
		t.Errorf("joined %t, voters %b", joined, h.Voters())
	}
}
