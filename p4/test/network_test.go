//go:build p4

package p4test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// network is a cluster with each node in a namespace of its own. The first switch is the hub: a
// BMv2 that carries all the protocol's packets. TCP has a separate network, because a DPDK port
// has no kernel address.
type network struct {
	t      *testing.T
	config *cluster.Config
	file   string
	places map[string]*testbed.Netns
	// running has the latest process of each node.
	running map[string]*testbed.Process
}

const (
	client     = "client"
	dataDevice = "data0"
	nodePort   = 7400
)

func at(subnet, host int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 77, byte(subnet), byte(host)}), nodePort)
}

// startNetwork adds three replicas and a client to the switches, and starts every node.
func startNetwork(t *testing.T, switches ...cluster.Switch) *network {
	dir := t.TempDir()
	n := &network{
		t: t, file: filepath.Join(dir, "cluster.toml"),
		places: map[string]*testbed.Netns{}, running: map[string]*testbed.Process{},
	}
	// BMv2 takes thousands of times as long over a packet as a switch does.
	n.config = &cluster.Config{
		ID: clusterID, Credentials: filepath.Join(dir, "credentials"), FirstInstance: 1<<32 - 20,
		LeaderAddress: at(0, 200), ClientNetworks: []netip.Prefix{netip.MustParsePrefix("10.77.0.0/24")},
		Heartbeat: 250 * time.Millisecond, FailureTimeout: 3 * time.Second, RetryDelay: 500 * time.Millisecond,
		Switches: switches,
	}
	for i := range n.config.Switches {
		if s := &n.config.Switches[i]; s.Target != cluster.BMv2 {
			s.DataDir = filepath.Join(dir, s.Name)
		}
	}
	for _, name := range []string{"r1", "r2", "r3"} {
		n.config.Replicas = append(n.config.Replicas, cluster.Replica{DataDir: filepath.Join(dir, name), Node: cluster.Node{
			Name: name, IO: cluster.DPDK, Ports: []cluster.Port{{Device: "net_af_packet0,iface=" + dataDevice}},
			EAL: []string{"--no-huge", "-m", "128", "--no-pci", "--no-shconf"},
		}})
	}
	n.plugIn()
	testbed.Must(t, n.config.Complete())
	text, err := n.config.Marshal(dir)
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(n.file, text, 0o644))
	testbed.Must(t, credentials.Generate(n.config.Credentials, n.config))
	for _, node := range n.config.Nodes() {
		n.start(node.Name)
	}
	return n
}

// plugIn gives each node its addresses and a link to the hub. Every other port is in another pipe.
func (n *network) plugIn() {
	management, hub := testbed.NewNetns(n.t), &n.config.Switches[0]
	nodes := append(n.config.Nodes(), &cluster.Node{Name: client})
	for i, node := range nodes {
		node.Address, node.MAC = at(0, i+1), macText(byte(i+1))
		place, _ := management.AddHost(at(1, i+1).Addr().String() + "/24")
		n.places[node.Name] = place
		if i == 0 {
			continue
		}
		link := cluster.Link{Port: i + i%2*128}
		if node.Name != client {
			link.Peers = []string{node.Name}
		}
		hub.Links = append(hub.Links, link)
		n.places[hub.Name].Veth(portDevice(link.Port), place, dataDevice)
		if i < len(n.config.Switches) && n.config.Switches[i].Target == cluster.BMv2 {
			place.IP("link", "set", "dev", dataDevice, "down", "name", portDevice(0))
			place.IP("link", "set", "dev", portDevice(0), "up")
			uplink := cluster.Link{}
			for _, other := range slices.Delete(n.config.Nodes(), i, i+1) {
				uplink.Peers = append(uplink.Peers, other.Name)
			}
			n.config.Switches[i].Links = []cluster.Link{uplink}
			continue
		}
		node.Admin = at(1, i+1)
		place.IP("link", "set", "dev", dataDevice, "address", node.MAC)
		// A veth would leave checksums to a card that is not there.
		place.MustExec("ethtool", "--offload", dataDevice, "tx", "off")
		if node.IO != cluster.DPDK {
			place.IP("address", "add", node.Address.Addr().String()+"/24", "dev", dataDevice)
		}
	}
}

func portDevice(port int) string { return fmt.Sprintf("swp%d", port) }

func (n *network) start(name string) {
	place := n.places[name]
	node, err := n.config.Switch(name)
	switch {
	case err != nil:
		n.running[name] = place.Start(testbed.Binary(n.t), "replica", "--cluster", n.file, "--name", name)
	case node.Target == cluster.Software:
		n.running[name] = place.Start(testbed.Binary(n.t), "switch", "--cluster", n.file, "--name", name)
	default:
		var flags []string
		for _, link := range node.Links {
			flags = append(flags, "--interface", fmt.Sprintf("%d@%s", link.Port, portDevice(link.Port)))
		}
		b := startBMv2(n.t, place, programFile(n.t, 4, 12), flags...)
		b.cli(n.ppaxos("p4", "config", "--name", name, "--target", "bmv2").MustSucceed())
		n.running[name] = b.Process
	}
}

func (n *network) kill(name string) { n.running[name].Kill() }

// ppaxos starts a command on the client's host.
func (n *network) ppaxos(args ...string) *testbed.Process {
	return n.places[client].Start(testbed.Binary(n.t), append([]string{args[0], "--cluster=" + n.file}, args[1:]...)...)
}

// await waits until the leader is armed and exactly the named acceptors are up and voting.
func (n *network) await(leader string, acceptors ...string) {
	n.t.Helper()
	testbed.Eventually(n.t, fmt.Sprintf("%s to lead %v", leader, acceptors), func() error {
		result := n.ppaxos("status", "--json").Wait()
		var report admin.Report
		if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil {
			return fmt.Errorf("%w: %s", err, result)
		}
		var voting []string
		for _, acceptor := range report.Acceptors {
			if acceptor.Up && acceptor.Serving {
				voting = append(voting, acceptor.Name)
			}
		}
		if report.Leader != leader || !slices.Equal(voting, acceptors) || report.Health == admin.Down {
			return fmt.Errorf("status says %s", strings.TrimSpace(result.Stdout))
		}
		if report.Epoch != 1 {
			n.t.Fatalf("the cluster re-formed, though a majority kept its memory: %s", result.Stdout)
		}
		return nil
	})
}
