package encrypted

import (
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/packet"
)

// sleeper counts how often a loop would have slept.
type sleeper struct {
	packet.Receiver
	waits int
}

func (s *sleeper) Wait(time.Duration) { s.waits++ }

func TestABurstOfBadPacketsDoesNotPutTheLoopToSleep(t *testing.T) {
	replica, below := newRig(t).member(replicaAt), &sleeper{}
	replica.Receiver = below
	var burst [4]packet.Packet
	replica.arrived = slices.Repeat([]packet.Packet{{Addr: clientAt, Data: echo(1)}}, 3*len(burst))
	queue := replica.above.Receivers()[0]
	poll := func() {
		if queue.Receive(burst[:]) == 0 {
			queue.Wait(time.Second)
		}
	}
	for len(replica.arrived) > 0 {
		poll()
	}
	if below.waits > 0 {
		t.Fatalf("the loop slept %d times while packets were coming", below.waits)
	}
	if poll(); below.waits != 1 {
		t.Error("the loop did not sleep once the queue was empty")
	}
}

func TestForgedPromptsAndReplayedHandshakesStopNoOtherQueue(t *testing.T) {
	r := newRig(t)
	leader, replica := r.member(switchAt), r.member(replicaAt)
	leader.mustTell(replica, echo(1))
	prompt := []byte{kindPrompt, 0, 0, 0, 0, 0, 0, 0}
	// The second PROMPT has a member's address, but comes too soon after the handshake.
	bad := append(slices.Clone(r.recorded), flight{clientAt, switchAt, prompt}, flight{replicaAt, switchAt, prompt})

	// Another queue of each node is in the middle of a burst.
	for _, n := range []*node{leader, replica} {
		n.above.endpoint.peers.RLock()
		defer n.above.endpoint.peers.RUnlock()
	}
	dropped := make(chan struct{})
	go func() {
		r.deliver(bad...)
		close(dropped)
	}()
	select {
	case <-dropped:
	case <-time.After(20 * time.Second):
		t.Fatal("a bad packet took the mutex for writing")
	}
}
