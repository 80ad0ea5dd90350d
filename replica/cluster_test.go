package replica_test

import (
	"context"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/switchnode"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// echo answers each command with itself.
type echo struct{}

func (echo) Apply(_ state.Tx, command, reply []byte) []byte { return append(reply, command...) }

// shape is a replica's numbers of loops.
type shape struct{ rx, workers, tx int }

// newConfig describes one switch with every agreement role, and a replica of each shape.
func newConfig(t testing.TB, shapes ...shape) *cluster.Config {
	dir, port := t.TempDir(), uint16(testbed.FreePorts(t))
	node := func(name string) cluster.Node {
		port++
		return cluster.Node{Name: name, Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config := &cluster.Config{
		ID: 1, Durability: cluster.WAL, Partitions: 3, RingSize: 4096,
		Credentials: filepath.Join(dir, "credentials"),
		Switches:    []cluster.Switch{{Node: node("switch"), Leader: true, Acceptors: 3, DataDir: filepath.Join(dir, "switch")}},
	}
	for i, s := range shapes {
		name := fmt.Sprintf("replica%d", i)
		config.Replicas = append(config.Replicas, cluster.Replica{
			Node: node(name), DataDir: filepath.Join(dir, name), RXCores: s.rx, Workers: s.workers, TXCores: s.tx,
		})
	}
	testbed.Must(t, config.Complete())
	testbed.Must(t, credentials.Generate(config.Credentials, config))
	return config
}

func openUDP(t testing.TB, addr packet.Addr) packet.Transport {
	transport, err := udp.Open(udp.Options{Addr: addr})
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, transport.Close()) })
	return transport
}

// startCluster runs every node in this process until the test ends, and requires each to stop cleanly.
func startCluster(t testing.TB, config *cluster.Config) {
	start := func(run func(context.Context) error) {
		result := make(chan error)
		go func() { result <- run(t.Context()) }()
		t.Cleanup(func() { testbed.Must(t, <-result) })
	}
	node := &config.Switches[0]
	transport := openUDP(t, packet.AddrFrom(node.Address))
	start(func(ctx context.Context) error {
		return switchnode.Run(ctx, switchnode.Config{Cluster: config, Node: node, Transport: transport, Log: zap.NewNop()})
	})
	for _, node := range config.Replicas {
		start(func(ctx context.Context) error {
			return replica.Run(ctx, replica.Config{Cluster: config, Name: node.Name, Machine: echo{}})
		})
	}
}

// newDriver returns a function that has count commands run, one to a packet, and checks their replies.
func newDriver(t testing.TB, config *cluster.Config) func(count int) {
	const inFlight = 256
	transport := openUDP(t, packet.AddrFrom(netip.MustParseAddrPort("127.0.0.1:0")))
	receiver, sender := transport.Receivers()[0], transport.Senders()[0]
	command := []byte(strings.Repeat("x", 64))
	core, err := clientcore.New(clientcore.Config{
		Cluster: config, Self: transport.Addr(), Seed: 1, Batch: 1,
		Done: func(_ uint64, reply []byte, err error) {
			if err != nil || string(reply) != string(command) {
				t.Fatalf("got %q, %v", reply, err)
			}
		},
	})
	testbed.Must(t, err)
	var out packet.Outbox
	var tag uint64
	burst := make([]packet.Packet, inFlight)
	return func(count int) {
		var stop atomic.Bool
		lastReply := poll.Now()
		poll.Run(receiver, false, &stop, func(now time.Duration) (bool, time.Duration) {
			pending, received := core.Pending(), receiver.Receive(burst)
			for _, in := range burst[:received] {
				core.Handle(now, in)
			}
			if core.Pending() < pending {
				lastReply = now
			} else if now-lastReply > testbed.Patience {
				t.Fatalf("%d commands got no reply", pending)
			}
			for ; count > 0 && core.Pending() < inFlight; count-- {
				tag++
				if _, err := core.Submit(tag, command, 1<<(tag%uint64(config.Partitions))); err != nil {
					t.Fatal(err)
				}
			}
			next := core.Flush(now, &out)
			sender.Send(out.Packets)
			out.Reset()
			stop.Store(core.Pending() == 0)
			return received > 0, next
		})
	}
}

// A cluster of one replica answers only if that replica's loops are wired right.
func TestEveryShapeOfReplicaServes(t *testing.T) {
	for _, s := range []shape{{0, 1, 0}, {0, 3, 0}, {1, 1, 0}, {0, 2, 1}, {2, 2, 2}} {
		t.Run(fmt.Sprintf("%+v", s), func(t *testing.T) {
			config := newConfig(t, s)
			startCluster(t, config)
			newDriver(t, config)(1000)
		})
	}
}

func TestRunNamesAMistakeInItsConfig(t *testing.T) {
	config := newConfig(t, shape{2, 1, 0})
	oneQueue := openUDP(t, packet.AddrFrom(config.Replicas[0].Address))
	for want, mistaken := range map[string]replica.Config{
		"needs a Cluster and a Machine": {Cluster: config, Name: "replica0"},
		"nobody":                        {Cluster: config, Name: "nobody", Machine: echo{}},
		"needs 2 receive":               {Cluster: config, Name: "replica0", Machine: echo{}, Transport: oneQueue},
		"address already in use":        {Cluster: config, Name: "replica0", Machine: echo{}},
	} {
		if err := replica.Run(t.Context(), mistaken); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
