package decode

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/gopacket"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func asWire(h Header) wire.Header {
	return wire.Header{
		Type: wire.Type(h.Type), Flags: wire.Flags(h.Flags), Sender: h.Sender, Cluster: h.Cluster, Epoch: h.Epoch,
		Log: h.Log, Length: h.Length, Inst: h.Inst, Round: wire.Round(h.Round), VRound: wire.Round(h.VRound),
		Lap: h.Lap, Token: h.Token, Nonce: h.Nonce, Promise: wire.Round(h.Promise),
	}
}

func TestBothSidesWriteTheSameBytes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for number := range 256 {
		name := wire.Type(number).String()
		if known := !strings.HasPrefix(name, "TYPE_"); known != (types[uint8(number)].name == name) {
			t.Errorf("type %d is %s on one side and %q on the other", number, name, types[uint8(number)].name)
		}
		word := random.Uint32
		layer := Paxos{Value: bytes.Repeat([]byte{0xee}, number), Header: Header{
			Version: version, Type: uint8(number), Flags: uint8(word()), Sender: uint8(word()), Cluster: word(), Epoch: word(),
			Log: uint16(word()), Inst: word(), Round: word(), VRound: word(), Lap: word(), Token: word(), Nonce: word(), Promise: word(),
		}}
		buffer := gopacket.NewSerializeBuffer()
		if err := layer.SerializeTo(buffer, gopacket.SerializeOptions{FixLengths: true}); err != nil {
			t.Fatal(err)
		}
		header := asWire(layer.Header)
		if got := header.Build(new(packet.Outbox), layer.Value); !bytes.Equal(got, buffer.Bytes()) {
			t.Fatalf("wire  %x\nlayer %x", got, buffer.Bytes())
		}
	}
}

func FuzzBothSidesReadTheSame(f *testing.F) {
	for _, kind := range []wire.Type{0, wire.Request, wire.RouteState, 16, wire.Reply, wire.View, wire.Report, wire.Decided, 40} {
		for _, length := range []int{0, 5, 96, 97} {
			header := wire.Header{Type: kind, Cluster: 7, Inst: 9}
			message := header.Build(new(packet.Outbox), bytes.Repeat([]byte{3}, length))
			f.Add(message)
			f.Add(message[:len(message)-1])
			f.Add(append(bytes.Clone(message), 0))
		}
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		var layer Paxos
		whole := layer.DecodeFromBytes(message, gopacket.NilDecodeFeedback) == nil && len(layer.LayerPayload()) == 0
		var header wire.Header
		limits := wire.Limits{Cluster: layer.Cluster, Logs: 1 << 16, MaxValue: 1 << 16, MaxBody: 1 << 16}
		if fault := limits.Parse(&header, message); whole != (fault == wire.OK) {
			t.Fatalf("the layer takes it: %v; wire's fault: %d", whole, fault)
		}
		if whole && (header != asWire(layer.Header) || !bytes.Equal(header.Value(message), layer.Value)) {
			t.Fatalf("wire read %+v, the layer %+v", header, layer)
		}
		if text := layer.String(); strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("the text is not printable: %q", text)
		}
	})
}

func TestTheValuesThatWireWritesAreDescribed(t *testing.T) {
	value := make([]byte, wire.EnvelopeSize)
	envelope := wire.Envelope{
		Kind: wire.KindCommands, Responders: 5, Retry: true, ReplyTo: packet.MakeAddr(0xc0000207, 99), Client: 0xc1,
		Session: 1 << 40, Seq: 12, Floor: 11,
	}
	envelope.Put(value, false)
	reply := (&wire.ReplyHead{Status: wire.StatusResend, Session: 1 << 40, Seq: 2, Offset: 3, Total: 4}).Bytes()
	echo := (&wire.EchoBody{Source: envelope.ReplyTo, Partitions: 4, MTU: 1500, MaxValue: 96, Asked: 140}).Bytes()
	view := wire.ViewBody{Leader: 1, Preferred: 2, HearsReplicas: true, Logs: []wire.LogView{{Round: wire.MakeRound(3, 4), Frontier: 1 << 33}}}
	report := wire.ReportBody{
		Formed: true, Confirmed: true, SealToken: 0xab, Exclusion: wire.Exclusion{Epoch: 6, Replicas: 2},
		Logs: []wire.LogReport{{Applied: 9, Durable: 8}},
	}
	for _, c := range []struct {
		header wire.Header
		value  []byte
		want   string
	}{
		{
			wire.Header{Type: wire.SlotState, Flags: wire.FlagVoted | wire.FlagAhead | 0x80, VRound: wire.MakeRound(2, 1), Lap: 4},
			wire.AppendCommand(value, []byte("\x1b[2J\"é\n")),
			`lap=4 vround=2.1 flags=voted,ahead,0x80 kind=commands responders=0b101 retry reply_to=192.0.2.7:99 client=0xc1 ` +
				`session=1099511627776 seq=12 floor=11 body="\x00\b\x1b[2J\"\u00e9\n"`,
		},
		{
			wire.Header{Type: wire.Reply, Token: 0xc1}, append(reply[:], "ok"...),
			`token=0xc1 status=resend session=1099511627776 seq=2 offset=3 total=4 result="ok"`,
		},
		{wire.Header{Type: wire.View}, view.Append(nil), "leader=1 preferred=2 state=[hears_replicas] log0=[round=3.4 frontier=8589934592]"},
		{
			wire.Header{Type: wire.Report, Nonce: 0xf}, report.Append(nil),
			"nonce=0xf state=[formed,confirmed] seal=0xab excluded=0b10 excluded_epoch=6 log0=[applied=9 durable=8]",
		},
		{wire.Header{Type: wire.Arm, Flags: wire.FlagArmed, Round: wire.MakeRound(7, 0), VRound: 300}, nil, "round=7.0 vround=300 flags=armed"},
		{
			wire.Header{Type: wire.Report}, (&wire.ReportBody{Knows: 2, Recorded: 1, Origin: 0xbac}).Append(nil),
			"state=[] seal=0x0 knows_level=2 recorded_level=1 restored_from=0xbac",
		},
		{wire.Header{Type: wire.Prepare, Flags: wire.FlagProbation | 1}, nil, "flags=0x1,probation"},
		{wire.Header{Type: wire.LeaderState, Flags: wire.FlagLeaving}, nil, "flags=leaving"},
		{wire.Header{Type: wire.Echo, Flags: wire.FlagShort}, make([]byte, 500), "flags=short length=500"},
		{wire.Header{Type: wire.EchoReply}, echo[:], "source=192.0.2.7:99 partitions=4 mtu=1500 max_value=96 asked=140 length=16"},
		{
			wire.Header{Type: wire.Digest}, (&wire.LogHash{Position: 1, Hash: 2, CoarseHash: 3, VouchedEnd: 4, SeenDurable: 5}).Append(nil),
			"hashes=[position=1 hash=0x2 coarse=0x3 vouched_end=4 seen_durable=5]",
		},
		{wire.Header{Type: wire.Scrub}, (&wire.ScrubResult{Position: 9, Donors: 2, Sums: []uint64{10, 11}}).Append(nil), "position=9 donors=0b10 digests=[0xa 0xb]"},
		{
			wire.Header{Type: wire.Request}, (&wire.Reading{Replica: 1, Wall: 1_500_000, Applied: 6, Asks: true, Partitions: 5}).Append(nil, 7, true),
			"kind=reading responders=0b10 reply_to=0.0.0.0:0 client=0x7 session=0 seq=0 floor=0 " +
				"wall=1970-01-01T00:00:01.5Z applied=6 state=[asks] partitions=0b101",
		},
		{wire.Header{Type: wire.View}, []byte{0, 0, 0, 9}, `value="\x00\x00\x00\t"`},
	} {
		var layer Paxos
		err := layer.DecodeFromBytes(c.header.Build(new(packet.Outbox), c.value), gopacket.NilDecodeFeedback)
		want := c.header.Type.String() + " cluster=0 epoch=0 log=0 sender=0 inst=0 " + c.want
		if got := layer.String(); err != nil || got != want {
			t.Errorf("got  %s (%v)\nwant %s", got, err, want)
		}
	}
}
