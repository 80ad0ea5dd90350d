package chaos

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/diskfault"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// site is a cluster with each node, and the clients, on a host of its own.
type site struct {
	// loading is held for reading by each command of the load, and for writing to pause that.
	loading sync.RWMutex
	t       *testing.T
	config  *cluster.Config
	file    string
	bridge  *testbed.Netns
	nodes   []*node
	clients *node
}

type node struct {
	name, command, dataDir string
	ip                     netip.Addr
	host                   *testbed.Netns
	process                *testbed.Process
	acceptor               bool
	// A node on DPDK has its ip on a second link, whose far end on the bridge is dpdkPort.
	dpdkPort string
	// disk is set for a node that has a file system of its own.
	disk *diskfault.Disk
	// older is a copy of its data directory from an earlier stop, if there is one.
	older string
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func anyOfThree(random *rand.Rand, role string) string { return fmt.Sprint(role, random.IntN(3)) }

func newSite(t *testing.T, seed uint64, random *rand.Rand) *site {
	dir, bridge := t.TempDir(), testbed.NewNetns(t)
	s := &site{t: t, bridge: bridge, file: filepath.Join(dir, "cluster.toml"), config: &cluster.Config{
		ID:             uint32(seed) + 1,
		Durability:     []cluster.Durability{cluster.Sync, cluster.WAL}[seed%2],
		Partitions:     pick(random, 2, 3, 4),
		RingSize:       pick(random, 64, 1024, 16384),
		MaxValue:       pick(random, 96, 0),
		FirstInstance:  pick[uint64](random, 0, 1<<32-2000),
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("10.77.0.0/24")},
		Credentials:    filepath.Join(dir, "credentials"),
	}}
	// Polling takes whole cores, so a round on DPDK has it on one node of each role.
	onDPDK := map[string]bool{}
	if seed%3 == 0 {
		onDPDK = map[string]bool{pick(random, "leader0", "leader1"): true, anyOfThree(random, "acceptor"): true, anyOfThree(random, "replica"): true}
	}
	ownDisk := map[string]bool{anyOfThree(random, "replica"): true, anyOfThree(random, "acceptor"): s.config.Durability == cluster.Sync}
	addHost := func(name, command string) (*node, cluster.Node) {
		n := &node{name: name, command: command, dataDir: filepath.Join(dir, name, "data")}
		if ownDisk[name] {
			n.disk = diskfault.Mount(t, filepath.Dir(n.dataDir), "2G")
		}
		n.ip = netip.AddrFrom4([4]byte{10, 77, 0, byte(len(s.nodes) + 1)})
		n.host, _ = bridge.AddHost(n.ip.String() + "/24")
		place := cluster.Node{Name: name, Address: netip.AddrPortFrom(n.ip, 7400)}
		if onDPDK[name] {
			s.moveToDPDK(n, &place)
		}
		return n, place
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

// moveToDPDK gives a node a link on which its host's kernel has no address. The admin server keeps the first.
func (s *site) moveToDPDK(n *node, place *cluster.Node) {
	address := n.ip.As4()
	address[3] += 100
	n.ip, n.dpdkPort = netip.AddrFrom4(address), "to-"+n.name
	n.host.Veth("dpdk0", s.bridge, n.dpdkPort)
	n.host.IP("link", "set", "dev", "dpdk0", "arp", "off")
	s.bridge.IP("link", "set", "dev", n.dpdkPort, "master", "br0")
	place.Admin, place.Address = place.Address, netip.AddrPortFrom(n.ip, place.Address.Port())
	place.IO, place.EAL = cluster.DPDK, []string{"--no-huge", "-m", "128"}
	place.Ports = []cluster.Port{{Device: "net_af_packet0,iface=dpdk0"}}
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

// waitUntil repeats commands, with no operator's help, until they all succeed in turn.
func (s *site) waitUntil(what string, commands ...string) {
	testbed.Eventually(s.t, what, func() error {
		for _, n := range s.nodes {
			s.mustBeRunning(n)
		}
		for _, command := range commands {
			if result := s.clients.host.Start(testbed.Binary(s.t), command, "--cluster", s.file).Wait(); result.Code != 0 {
				return fmt.Errorf("%s: %v", command, result)
			}
		}
		return nil
	})
}

// waitUntilWhole waits until every node serves.
func (s *site) waitUntilWhole() { s.waitUntil("a healthy cluster", "status") }

func (s *site) stop() {
	for _, n := range s.nodes {
		if result := n.process.Stop(); result.Code != 0 {
			s.t.Errorf("%s after SIGTERM: %v", n.name, result)
		}
	}
}
