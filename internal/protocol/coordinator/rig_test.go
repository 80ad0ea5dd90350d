package coordinator

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	testCluster = 7
	// testPatience is the failure timeout in beats.
	testPatience = 4
)

// testConfig has the leaders l0 to l2, the acceptors a0 to a2, the replicas r0 to r2, and two logs.
func testConfig() *cluster.Config {
	config := &cluster.Config{
		ID: testCluster, Durability: cluster.Sync, Partitions: 1, RingSize: 64, MaxValue: wire.SwitchValueSize, MTU: 1500,
		Heartbeat: time.Millisecond, FailureTimeout: testPatience * time.Millisecond,
	}
	node := func(role byte, id int) cluster.Node {
		return cluster.Node{Name: fmt.Sprintf("%c%d", role, id), Address: packet.MakeAddr(0xc0000200+uint32(id), uint16(role)).AddrPort()}
	}
	for id := range 3 {
		config.Switches = append(config.Switches,
			cluster.Switch{Node: node('l', id), Target: cluster.Software, Leader: true},
			cluster.Switch{Node: node('a', id), Target: cluster.Software, Acceptors: 1})
		config.Replicas = append(config.Replicas, cluster.Replica{Node: node('r', id)})
	}
	return config
}

func testEnv(t *testing.T, name string) *env {
	t.Helper()
	e, err := newEnv(Config{Cluster: testConfig(), Name: name, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	return e
}

// sent empties an outbox, and returns the headers of its messages of one type.
func sent(out *packet.Outbox, kind wire.Type) (headers []wire.Header) {
	for _, p := range out.Packets {
		var h wire.Header
		if h.Get(p.Data); h.Type == kind {
			headers = append(headers, h)
		}
	}
	out.Reset()
	return headers
}

// report has a replica say the same about both logs.
func (t *replicaTable) report(id int, epoch, nonce uint32, body wire.ReportBody, applied, durable uint64) {
	body.Logs = slices.Repeat([]wire.LogReport{{Applied: applied, Durable: durable}}, t.env.members.Logs)
	if h := (wire.Header{Sender: uint8(id), Epoch: epoch, Nonce: nonce}); !t.void(&h) {
		t.take(&h, body.Append(nil))
	}
}

var serving = wire.ReportBody{Formed: true, Confirmed: true, Open: true}

func logState(acceptor int, epoch, nonce, leaderRound, trim, top uint32) *wire.Header {
	h := &wire.Header{
		Type: wire.LogState, Cluster: testCluster, Sender: uint8(acceptor), Epoch: epoch, Nonce: nonce,
		Promise: wire.MakeRound(leaderRound, 0),
	}
	h.SetAcceptorWindow(wire.AcceptorWindow{Trim: trim, Top: top})
	return h
}
