package coordinator

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// This is the trace in the package's comment.
func TestATakeover(t *testing.T) {
	c, err := New(Config{Cluster: testConfig(), Name: "l1", Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	c.raiseEpoch(1)
	var out, in packet.Outbox
	var now time.Duration
	for !c.Status().Active {
		now = c.Tick(now, &out)
	}
	table, probe := c.env.members, sent(&out, wire.Prepare)[0]
	hear := func(from packet.Addr, h *wire.Header, token uint32) {
		h.Token = token
		c.Handle(now, packet.Packet{Addr: from, Data: h.Build(&in)}, &out)
	}
	majorityAnswers := func(question wire.Header) {
		hear(table.Acceptors[0], logState(0, 1, 80, 4, 10, 17), question.Token)
		hear(table.Acceptors[1], logState(1, 1, 81, 4, 10, 18), question.Token)
	}
	hear(table.Leaders[1], &wire.Header{Type: wire.LeaderState, Cluster: testCluster, Sender: 1, Nonce: 91}, probe.Token)
	majorityAnswers(probe)
	majorityAnswers(sent(&out, wire.Prepare)[0])
	arms := sent(&out, wire.Arm)
	if len(arms) != 1 || arms[0].Round.Leader() != 5 || arms[0].Nonce != 91 || arms[0].LeaderWindow().Next != 18 {
		t.Fatalf("got %+v", arms)
	}
	if got, want := c.Status().Logs[0], (LogStatus{Round: 5, Trim: 10, Frontier: 18}); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}
