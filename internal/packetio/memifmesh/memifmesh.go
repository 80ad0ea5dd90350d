// Package memifmesh joins the nodes of a cluster on one host with DPDK links in shared memory. Each
// pair that talks has a link of its own, so no process carries another's packets, and it needs no
// hugepages, NIC or root.
package memifmesh

import (
	"crypto/sha256"
	"fmt"
	"math"
	"net/netip"
	"path/filepath"
	"strconv"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

// ClientName names the place that Connect makes for a proposer on DPDK.
const ClientName = "client0"

// Ring sizes, as powers of two. A ring on the path of commands holds what a sender makes in one time
// slice of the scheduler. The others carry heartbeats and repairs.
const (
	deepRing    = 12
	shallowRing = 10
)

// member is a node with its roles.
type member struct {
	node                                      *cluster.Node
	leader, router, acceptor, replica, client bool
	loops                                     int
}

// Connect puts every node on DPDK, replacing its ports and EAL arguments, and replaces Clients with
// one place at the port after the nodes' highest. Every node keeps a kernel socket at its address,
// for ordinary clients. The links' sockets are abstract: socketDir, of any length, only keeps them
// apart from those of other clusters.
func Connect(config *cluster.Config, socketDir string) error {
	dir, err := filepath.Abs(socketDir)
	if err != nil {
		return err
	}
	config.Clients = nil
	place, err := clientAddress(config)
	if err != nil {
		return err
	}
	config.Clients = []cluster.Node{{Name: ClientName, Address: place}}
	members := listMembers(config)
	for _, m := range members {
		m.node.IO, m.node.KernelSocket, m.node.Ports = cluster.DPDK, true, nil
		m.node.EAL = []string{"--no-huge", "-m", strconv.Itoa(megabytes(m.loops))}
	}
	// The later node dials, so the client, which comes and goes, has its links as soon as it starts.
	for i, server := range members {
		for _, client := range members[i+1:] {
			if ring := max(ringFrom(server, client), ringFrom(client, server)); ring > 0 {
				link(server.node, client.node, dir, ring)
			}
		}
	}
	return nil
}

func clientAddress(config *cluster.Config) (netip.AddrPort, error) {
	var highest netip.AddrPort
	for _, s := range config.Switches {
		if s.Target != "" && s.Target != cluster.Software {
			return highest, fmt.Errorf("memif links join processes, and %s is a %s switch", s.Name, s.Target)
		}
	}
	for _, node := range config.Nodes() {
		if !node.Address.Addr().IsLoopback() {
			return highest, fmt.Errorf("memif links join nodes on one host, and %s is at %s: use a loopback address",
				node.Name, node.Address)
		}
		if node.Address.Port() > highest.Port() {
			highest = node.Address
		}
	}
	port := max(highest.Port(), config.LeaderAddress.Port())
	if !highest.IsValid() || port == math.MaxUint16 {
		return highest, fmt.Errorf("no port is left for %s after the nodes': use lower ports", ClientName)
	}
	return netip.AddrPortFrom(highest.Addr(), port+1), nil
}

func listMembers(config *cluster.Config) (members []member) {
	for i := range config.Switches {
		s := &config.Switches[i]
		members = append(members, member{node: &s.Node, leader: s.Leader, router: s.Router, acceptor: s.Acceptors > 0, loops: 1})
	}
	for i := range config.Replicas {
		r := &config.Replicas[i]
		members = append(members, member{node: &r.Node, replica: true, loops: r.Loops()})
	}
	return append(members, member{node: &config.Clients[0], client: true, loops: 1})
}

// ringFrom returns the ring size for what one member sends to another, or 0 if it starts no exchange.
func ringFrom(from, to member) int {
	switch {
	case from.client && (to.leader || to.router), from.router && to.leader, from.leader && to.acceptor,
		from.acceptor && to.replica, from.replica && to.client:
		return deepRing
	case from.leader && (to.leader || to.replica), from.replica && (to.replica || to.router):
		return shallowRing
	}
	return 0
}

func link(server, client *cluster.Node, dir string, ring int) {
	id := sha256.Sum256(fmt.Appendf(nil, "%s %s %s", dir, server.Address, client.Address))
	addPort := func(node, peer *cluster.Node, role string) {
		device := fmt.Sprintf("net_memif%d,role=%s,socket=ppaxos-%x,rsize=%d", len(node.Ports), role, id[:8], ring)
		node.Ports = append(node.Ports, cluster.Port{Device: device, Peers: []string{peer.Name}})
	}
	addPort(server, client, "server")
	addPort(client, server, "client")
}

// megabytes returns the memory for DPDK's tables and for the mbufs of a node's loops, at any MTU and
// with room for a few more loops. Only what is used becomes resident.
func megabytes(loops int) int {
	const tables, perLoop, fewestLoops = 32, 24, 4
	return tables + perLoop*max(loops, fewestLoops)
}
