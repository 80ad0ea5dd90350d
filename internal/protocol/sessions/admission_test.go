package sessions

import (
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const roomForLongest = maxPartialBytes / wire.MaxCommand

// crowded returns a rig at level 2 whose room is taken, by one longest upload of each holder. It has
// twice as many sessions, and restarts before each question, so that all that counts must be stored.
func crowded(t *testing.T) (r *rig, holders []*client) {
	r = newRig(t)
	r.level = wire.Level2
	for tag := range uint32(roomForLongest) {
		holders = append(holders, r.register(100+tag))
		holders[tag].expectAdmitted(0)
	}
	return r, holders
}

func (c *client) askForRoom(seq uint32) answer {
	c.rig.restart()
	return c.fragment(seq, 0, wire.MaxCommand, "#")
}

func (c *client) expectAdmitted(seq uint32) {
	c.rig.t.Helper()
	if got := c.askForRoom(seq); got.Status != wire.StatusHeld {
		c.rig.t.Fatalf("client %d got %+v, want room", c.Client, got)
	}
}

func (c *client) expectWait(seq uint32) (pause uint32) {
	c.rig.t.Helper()
	got := c.askForRoom(seq)
	if got.Status != wire.StatusResend || got.Offset != 0 || got.pause == 0 || got.Session != c.Session {
		c.rig.t.Fatalf("client %d got %+v, want to wait", c.Client, got)
	}
	return got.pause
}

// sendByte continues upload 0 at an offset, and reports whether it still had its room.
func (c *client) sendByte(offset int) bool {
	status := c.fragment(0, offset, wire.MaxCommand, "#").Status
	return status == 0 || status == wire.StatusHeld
}

func TestRoomGoesToWhoeverAskedFirst(t *testing.T) {
	r, holders := crowded(t)
	first, second := r.register(2), r.register(1)
	first.expectWait(0)
	second.expectWait(0)
	holders[0].send(wire.KindClose, nil)
	r.register(3).expectWait(0)
	second.expectWait(0)
	first.expectAdmitted(0)
	second.send(wire.KindClose, nil)
	if count := r.records(stores.KeyWaiter); count != 1 {
		t.Errorf("%d places remain, want the latecomer's", count)
	}
}

func TestACrowdEvictsNoUploadThatGoesOn(t *testing.T) {
	r, holders := crowded(t)
	var crowd []*client
	for tag := range uint32(2 * patience) {
		crowd = append(crowd, r.register(1000+tag))
	}
	for offset := 1; offset < 4; offset++ {
		for _, c := range crowd {
			c.expectWait(0)
		}
		for _, holder := range holders {
			if !holder.sendByte(offset) {
				t.Fatalf("client %d lost its room", holder.Client)
			}
		}
	}
	if near, far := crowd[0].expectWait(0), crowd[len(crowd)-1].expectWait(0); near != 1 || far != longestPause {
		t.Errorf("the pauses at the ends of the line are %d and %d", near, far)
	}
}

func TestDeadClientsLoseTheirRoomAndTheirPlaces(t *testing.T) {
	r, holders := crowded(t)
	for tag := range uint32(roomForLongest) {
		r.register(10 + tag).expectWait(0)
	}
	live := r.register(1)
	for offset := 1; offset <= patience+1; offset++ {
		live.expectWait(0)
		if !holders[0].sendByte(offset) {
			t.Fatal("the live holder lost its room")
		}
	}
	live.expectAdmitted(0)
	if holders[1].sendByte(1) || !holders[0].sendByte(patience+2) || r.records(stores.KeyWaiter) != 0 {
		t.Errorf("the wrong uploads went, or %d places remain", r.records(stores.KeyWaiter))
	}
}

func TestManyUploadsOfOneClientDoNotHurryTheClock(t *testing.T) {
	r, holders := crowded(t)
	c := r.register(1)
	for range 2 {
		for seq := range uint32(2 * patience) {
			c.expectWait(2*patience - seq)
		}
	}
	if !holders[0].sendByte(1) {
		t.Error("a holder was taken for dead after two rounds of questions")
	}
}

func TestAnEvictedWaiterKeepsItsPlaceAndRegistersAtItsTurn(t *testing.T) {
	r, holders := crowded(t)
	c := r.register(1)
	c.expectWait(0)
	churn := func(from uint32) {
		for tag := range uint32(16) {
			r.register(from + tag)
		}
	}
	churn(1000)
	c.expectWait(0)
	if got := c.fragment(0, 1, wire.MaxCommand, "#"); got.Status != wire.StatusResend {
		t.Fatalf("a later fragment got %+v", got)
	}
	holders[0].send(wire.KindClose, nil)
	if got := c.askForRoom(0); got.Status != wire.StatusUnknownSession {
		t.Fatalf("at its turn it got %+v", got)
	}
	c = r.register(1)
	r.restart()
	churn(2000)
	c.expectAdmitted(0)
	if !holders[1].sendByte(1) {
		t.Error("an uploader's session was evicted")
	}
}

func TestADeadUploaderIsNotSparedForEver(t *testing.T) {
	r, _ := crowded(t)
	for tag := range uint32((patience + 2) * nudgesPerTick) {
		r.register(1000 + tag)
	}
	if count := r.records(stores.KeyPartial); count != 0 {
		t.Errorf("%d records of dead uploads remain", count)
	}
}

func TestASmallUploadPassesTheLine(t *testing.T) {
	r, _ := crowded(t)
	r.register(1).expectWait(0)
	c := r.register(2)
	c.fragment(0, 0, 5, "cou")
	r.expectReply(c.fragment(0, 3, 5, "nt"), "1")
	c.fragment(1, 0, 5, "cou")
	c.fragment(2, 0, 5, "cou")
	if got := c.fragment(3, 0, 5, "cou"); got.pause == 0 {
		t.Errorf("one more than a quarter of the sessions got %+v", got)
	}
}

func TestLevel1HasNoLineAndSparesNoSession(t *testing.T) {
	r, holders := crowded(t)
	r.level = wire.Level1
	var first *client
	for tag := range uint32(8) {
		if c := r.register(tag); tag == 0 {
			first = c
			if got := c.askForRoom(0); got.Status != wire.StatusResend || got.pause != 0 {
				t.Fatalf("with no room it got %+v", got)
			}
		}
	}
	if got := holders[0].askForRoom(1); got.Status != wire.StatusUnknownSession {
		t.Errorf("the oldest session got %+v", got)
	}
	first.expectAdmitted(0)
	if count := r.records(stores.KeyWaiter) + r.records(stores.KeyLineClock); count != 0 {
		t.Errorf("%d records that the first release does not write", count)
	}
}

func TestAPullIsAnsweredAtItsSourceOnlyOnRequestAndInTheClientNetworks(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	c.command(0)
	moved, foreign := packet.MakeAddr(0x7f000001, 10), packet.MakeAddr(0xc0000201, 10)
	destination := func(from packet.Addr, flags wire.Flags) packet.Addr {
		var out packet.Outbox
		head := wire.ReplyHead{Session: c.Session}
		encoded := head.Bytes()
		_, err := r.table.Pull(from, &wire.Header{Token: c.Client, Flags: flags}, encoded[:], &out)
		if r.must(err); len(out.Packets) == 0 {
			return 0
		}
		return out.Packets[0].Addr
	}
	got := [3]packet.Addr{destination(moved, 0), destination(moved, wire.FlagToSource), destination(foreign, wire.FlagToSource)}
	if want := [3]packet.Addr{c.ReplyTo, moved, 0}; got != want {
		t.Errorf("the parts went to %v, want %v", got, want)
	}
}

// Whatever line a store holds is refused, or keeps working.
func FuzzStoredLine(f *testing.F) {
	f.Add(make([]byte, 8), make([]byte, 4), make([]byte, waiterSize))
	f.Fuzz(func(t *testing.T, clock, tag, place []byte) {
		r := newRig(t)
		r.level = wire.Level2
		r.must(r.store.Write([]state.Write{
			{Space: state.Replication, Key: []byte{stores.KeyLineClock}, Value: clock},
			{Space: state.Replication, Key: append([]byte{stores.KeyWaiter}, tag...), Value: place},
		}))
		if r.table.Load(r.store) == nil {
			r.register(0).expectAdmitted(0)
		}
	})
}
