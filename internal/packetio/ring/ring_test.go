package ring

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// numbered returns a packet whose address, length and bytes all follow from its number.
func numbered(n int) packet.Packet {
	return packet.Packet{Addr: packet.MakeAddr(^uint32(n), uint16(n)), Data: bytes.Repeat([]byte{byte(n)}, n*7%301)}
}

func TestPacketsCrossInOrderOverManyLaps(t *testing.T) {
	const total = 50_000
	r := New(2048)
	go func() {
		for n := range total {
			for !r.Push(numbered(n)) {
				r.Publish()
				runtime.Gosched()
			}
		}
		r.Publish()
	}()
	burst := make([]packet.Packet, 5)
	for n := 0; n < total; runtime.Gosched() {
		for _, got := range burst[:r.Receive(burst)] {
			if want := numbered(n); got.Addr != want.Addr || !bytes.Equal(got.Data, want.Data) {
				t.Fatalf("packet %d is %v, want %v", n, got, want)
			}
			n++
		}
	}
}

func TestRoomReturnsOnlyWhenTheConsumerIsDone(t *testing.T) {
	r, burst := New(256), make([]packet.Packet, 8)
	p := packet.Packet{Addr: 1, Data: make([]byte, 56)}
	for i := range 4 {
		if !r.Push(p) {
			t.Fatalf("packet %d of 4 did not fit", i)
		}
	}
	if count := r.Receive(burst); count != 0 {
		t.Fatalf("received %d packets before Publish", count)
	}
	r.Publish()
	if count := r.Receive(burst); count != 4 || r.Depth() != 4 {
		t.Fatalf("received %d packets at depth %d, want 4 and 4", count, r.Depth())
	}
	if r.Push(p) {
		t.Fatal("Push overwrote packets that the consumer still holds")
	}
	if count := r.Receive(burst); count != 0 || r.Depth() != 0 || !r.Push(p) {
		t.Fatalf("after the next Receive (%d packets, depth %d) the ring is not free", count, r.Depth())
	}
}

func TestOversizedPacketsAreRefused(t *testing.T) {
	if New(256).Push(packet.Packet{Data: make([]byte, 249)}) {
		t.Error("took a packet longer than the ring")
	}
	r, burst := New(1<<18), make([]packet.Packet, 1)
	if r.Push(packet.Packet{Data: make([]byte, MaxPacket+1)}) {
		t.Error("took a packet longer than MaxPacket")
	}
	// This record's first word is the closest to the wrap mark.
	longest := packet.Packet{Addr: packet.MakeAddr(^uint32(0), ^uint16(0)), Data: make([]byte, MaxPacket)}
	r.Push(longest)
	r.Publish()
	if r.Receive(burst) != 1 || burst[0].Addr != longest.Addr || len(burst[0].Data) != MaxPacket {
		t.Errorf("the longest packet came out as %d bytes from %s", len(burst[0].Data), burst[0].Addr)
	}
}

func BenchmarkPushAndReceive(b *testing.B) {
	r, burst, p := New(1<<20), make([]packet.Packet, 32), packet.Packet{Addr: 1, Data: make([]byte, 140)}
	b.ReportAllocs()
	for n := 1; b.Loop(); n++ {
		if r.Push(p); n%len(burst) == 0 {
			r.Publish()
			r.Receive(burst)
		}
	}
}
