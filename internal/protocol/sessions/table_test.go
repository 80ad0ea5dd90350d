package sessions

import (
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func TestAValueRunsOnceInWhateverOrderItsCopiesCome(t *testing.T) {
	r := newRig(t)
	c := r.register(1)
	r.expectReply(c.command(1), "1")
	r.expectReply(c.command(0), "2")
	r.restart()
	r.expectReply(c.command(1), "1")
	c.Floor = 2
	r.expectReply(c.command(2), "3")
	c.Floor = 0
	if late := c.command(0); late.Status != 0 || r.ran != 3 {
		t.Errorf("a copy below the floor got status %d, and %d commands have run", late.Status, r.ran)
	}
}

func TestAbandonedFragmentsGiveWay(t *testing.T) {
	r := newRig(t)
	dead, live := r.register(1), r.register(2)
	const room = maxPartialBytes / wire.MaxCommand
	for seq := range uint32(room) {
		dead.fragment(seq, 0, wire.MaxCommand, "#")
	}
	for range maxStrikes {
		if got := live.fragment(0, 0, 5, "cou"); got.Status != wire.StatusResend {
			t.Fatalf("with no room, got status %d", got.Status)
		}
	}
	live.fragment(0, 0, 5, "cou")
	r.expectReply(live.fragment(0, 3, 5, "nt"), "1")
	dead.Floor = room - 1
	dead.command(room)
	if count := r.records(stores.KeyPartial); count != 2 {
		t.Errorf("%d records remain, want the head and the page of the one command above the floor", count)
	}
	dead.send(wire.KindClose, nil)
	if count := r.records(stores.KeyPartial); count != 0 {
		t.Errorf("%d records outlive their session", count)
	}
}
