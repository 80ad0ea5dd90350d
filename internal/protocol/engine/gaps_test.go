package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func TestPositionsThatMayBeQueuedAreAskedForOnlyOnceOvertaken(t *testing.T) {
	r := newRig(t)
	now := time.Duration(0)
	expectAsked := func(wait time.Duration, in []packet.Packet, want ...uint32) {
		t.Helper()
		var out packet.Outbox
		r.Work(0, now, in, &out)
		now += wait
		r.Work(0, now, nil, &out)
		var asked []uint32
		for _, p := range out.Packets {
			var h wire.Header
			if h.Get(p.Data); h.Type == wire.PrepareSlot {
				asked = append(asked, h.Inst)
			}
		}
		if !slices.Equal(asked, want) {
			t.Fatalf("asked for %v, want %v", asked, want)
		}
	}
	r.logs[0].hearOf(6)
	expectAsked(r.node.config.Heartbeat/2, nil, 0, 5)
	vote := wire.Header{Type: wire.Vote, Cluster: r.node.config.ID, Epoch: r.stores.identity().Epoch, Inst: 5}
	expectAsked(r.node.config.Heartbeat/10, []packet.Packet{{Addr: r.node.members.Acceptors[0], Data: vote.Build(&packet.Outbox{})}}, 1, 2, 3, 4)
}
