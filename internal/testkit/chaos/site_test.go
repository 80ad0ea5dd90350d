package chaos

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// site is a cluster with each node, and the clients, on a host of its own.
type site struct {
	t       *testing.T
	config  *cluster.Config
	file    string
	nodes   []*node
	clients *node
}

type node struct {
	name, command, dataDir string
	ip                     netip.Addr
	host                   *testbed.Netns
	process                *testbed.Process
	acceptor               bool
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newSite(t *testing.T, seed uint64, random *rand.Rand) *site {
	dir, bridge := t.TempDir(), testbed.NewNetns(t)
	s := &site{t: t, file: filepath.Join(dir, "cluster.toml"), config: &cluster.Config{
		ID:             uint32(seed) + 1,
		Durability:     []cluster.Durability{cluster.Sync, cluster.WAL}[seed%2],
		Partitions:     pick(random, 2, 3, 4),
		RingSize:       pick(random, 64, 1024, 16384),
		MaxValue:       pick(random, 96, 0),
		FirstInstance:  pick[uint64](random, 0, 1<<32-2000),
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("10.77.0.0/24")},
		Credentials:    filepath.Join(dir, "credentials"),
	}}
	addHost := func(name, command string) (*node, cluster.Node) {
		n := &node{name: name, command: command, dataDir: filepath.Join(dir, name)}
		n.ip = netip.AddrFrom4([4]byte{10, 77, 0, byte(len(s.nodes) + 1)})
		n.host, _ = bridge.AddHost(n.ip.String() + "/24")
		return n, cluster.Node{Name: name, Address: netip.AddrPortFrom(n.ip, 7400)}
	}
	for _, name := range []string{"leader0", "leader1", "acceptor0", "acceptor1", "acceptor2"} {
		n, place := addHost(name, "switch")
		roles := cluster.Switch{Node: place, Leader: true, DataDir: n.dataDir}
		if n.acceptor = name[0] == 'a'; n.acceptor {
			roles.Leader, roles.Acceptors = false, 1
		}
		s.nodes, s.config.Switches = append(s.nodes, n), append(s.config.Switches, roles)
	}
	if random.IntN(3) == 0 {
		s.config.Switches[2].Router, s.config.LeaderAddress = true, netip.AddrPortFrom(s.nodes[2].ip, 7401)
	}
	for i := range 3 {
		n, place := addHost(fmt.Sprintf("replica%d", i), "replica")
		cores := random.IntN(2)
		s.nodes, s.config.Replicas = append(s.nodes, n), append(s.config.Replicas, cluster.Replica{
			Node: place, DataDir: n.dataDir, Workers: 1 + random.IntN(2), RXCores: cores, TXCores: cores,
		})
	}
	s.clients, _ = addHost("clients", "")

	testbed.Must(t, s.config.Complete())
	testbed.Must(t, credentials.Generate(s.config.Credentials, s.config))
	text, err := s.config.Marshal(dir)
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(s.file, text, 0o600))
	for _, n := range s.nodes {
		s.start(n)
	}
	s.waitUntilWhole()
	return s
}

func (s *site) start(n *node, flags ...string) {
	args := append([]string{n.command, "--cluster", s.file, "--name", n.name}, flags...)
	n.process = n.host.Start(testbed.Binary(s.t), args...)
}

// mustBeRunning fails the test for a node that ended by itself.
func (s *site) mustBeRunning(n *node) {
	if !n.process.Running() {
		s.t.Fatalf("%s ended by itself: %v", n.name, n.process.Wait())
	}
}

func (s *site) kill(n *node) {
	s.mustBeRunning(n)
	n.process.Kill()
}

func (s *site) mustRun(args ...string) {
	s.clients.host.MustExec(testbed.Binary(s.t), append(args, "--cluster", s.file)...)
}

// waitUntilWhole waits, with no operator's help, until every node serves.
func (s *site) waitUntilWhole() {
	testbed.Eventually(s.t, "a healthy cluster", func() error {
		for _, n := range s.nodes {
			s.mustBeRunning(n)
		}
		if result := s.clients.host.Start(testbed.Binary(s.t), "status", "--cluster", s.file).Wait(); result.Code != 0 {
			return fmt.Errorf("status: %v", result)
		}
		return nil
	})
}

func (s *site) stop() {
	for _, n := range s.nodes {
		if result := n.process.Stop(); result.Code != 0 {
			s.t.Errorf("%s after SIGTERM: %v", n.name, result)
		}
	}
}
