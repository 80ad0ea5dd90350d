package sim

import (
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
)

// shape is the cluster and the load of one run.
type shape struct {
	durability cluster.Durability
	// hardware makes the primary and the acceptors P4 switches: they have no disk and no coordinator.
	hardware bool
	// colocated puts the acceptors on the leaders' switches.
	colocated, router                                 bool
	acceptors, leaders, replicas, partitions, workers int
	ringSize, maxValue, maxSessions                   int
	firstInstance, roundSpan                          uint64
	// retainedLog is the bytes of each log that a replica keeps in memory for its peers.
	retainedLog int
	spillBytes  int64
	// Each client keeps up to depth commands pending.
	clients, depth int
	workload       history.Workload
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomShape(random *rand.Rand) shape {
	s := shape{
		durability: pick(random, cluster.Sync, cluster.WAL),
		hardware:   random.IntN(3) == 0,
		colocated:  random.IntN(2) == 0,
		router:     random.IntN(2) == 0,
		acceptors:  pick(random, 3, 3, 5),
		leaders:    pick(random, 2, 2, 3),
		replicas:   pick(random, 3, 3, 3, 3, 5),
		partitions: pick(random, 1, 2, 2, 3, 4),
		workers:    pick(random, 1, 2, 3),
		ringSize:   pick(random, 4, 8, 16, 64),
		maxValue:   pick(random, wire.SwitchValueSize, 200, 1200),
		// With fewer sessions than clients, they evict each other.
		maxSessions:   pick(random, 2, 4, 8, 8),
		firstInstance: pick[uint64](random, 0, 1<<30-20, 1<<31-20, 1<<32-20, 5<<32-20),
		roundSpan:     pick[uint64](random, 0, 0, 16, 100),
		retainedLog:   pick(random, 1<<9, 1<<11, 1<<14),
		spillBytes:    pick[int64](random, 1<<12, 1<<20, 1<<20),
		clients:       pick(random, 2, 3),
		depth:         pick(random, 1, 2, 4),
		workload:      history.Workload{Groups: 2, LongValue: pick(random, 0, 300, 3000), FewSpans: random.IntN(3) == 0},
	}
	if s.hardware {
		s.maxValue = wire.SwitchValueSize
	}
	if s.maxValue > 1000 && random.IntN(2) == 0 {
		s.workload.LongValue = 2 * wire.PullWindow * s.maxValue // Replies that take several Pulls.
	}
	return s
}

func address(network, host int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, byte(network), byte(host + 1)}), 7400)
}

func (s *shape) config() (*cluster.Config, error) {
	c := &cluster.Config{
		ID: 1, Durability: s.durability, Partitions: s.partitions, RingSize: s.ringSize, MaxValue: s.maxValue,
		MTU: 1280, MaxSessions: s.maxSessions, FirstInstance: s.firstInstance, Switches: s.switches(),
	}
	if s.router {
		c.LeaderAddress, c.Switches[len(c.Switches)-1].Router = address(9, 0), true
	}
	for i := range s.replicas {
		node := cluster.Node{Name: fmt.Sprint("r", i), Address: address(2, i)}
		c.Replicas = append(c.Replicas, cluster.Replica{Node: node, Workers: s.workers})
	}
	return c, c.Complete()
}

// switches names the leaders l0, l1 and so on, and the switches without a leader a0, a1.
func (s *shape) switches() (all []cluster.Switch) {
	add := func(name string, leader, hardware bool, acceptors int) {
		node := cluster.Node{Name: name, Address: address(1, len(all))}
		target := cluster.Software
		if hardware {
			target = cluster.Tofino
		}
		all = append(all, cluster.Switch{Node: node, Target: target, Leader: leader, Acceptors: acceptors})
	}
	left := s.acceptors
	for i := range s.leaders {
		held := 0
		if s.colocated {
			held = 1
			if i == 1 {
				held = s.acceptors / 2 // The largest minority that can fail as one.
			}
		}
		add(fmt.Sprint("l", i), true, s.hardware && i == 0, held)
		left -= held
	}
	for i := range left {
		add(fmt.Sprint("a", i), false, s.hardware, 1)
	}
	return all
}
