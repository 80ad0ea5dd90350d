package replicatest

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// leaders is the number of switches that can lead. They come first in the cluster's description.
const leaders = 2

// describe lays out a new cluster in dir: two leaders, a switch with three acceptors, and the replicas.
func describe(dir string, partitions int) (_ *cluster.Config, err error) {
	// On a loopback address of the cluster's own, no other socket takes a port while its node is down.
	ip := netip.AddrFrom4([4]byte{127, 1 + rand.N[byte](254), rand.N[byte](255), 1 + rand.N[byte](254)})
	var reserved []io.Closer
	defer func() {
		for _, listener := range reserved {
			err = errors.Join(err, listener.Close())
		}
	}()
	config := &cluster.Config{
		ID: 1 + rand.Uint32N(1<<32-1), App: "replicatest", Durability: cluster.WAL, Partitions: partitions, RingSize: 1024,
		// Tests share their machine, which must not pass for a failure.
		FailureTimeout: 200 * time.Millisecond,
		Credentials:    filepath.Join(dir, "credentials"),
	}
	for i := range leaders + 1 + Replicas {
		stream, datagram, err := reservePort(ip)
		if err != nil {
			return nil, err
		}
		reserved = append(reserved, stream, datagram)
		node := cluster.Node{Address: stream.Addr().(*net.TCPAddr).AddrPort()}
		switch {
		case i < leaders:
			node.Name = fmt.Sprint("leader", i)
			config.Switches = append(config.Switches, cluster.Switch{Node: node, Leader: true, DataDir: filepath.Join(dir, node.Name)})
		case i == leaders:
			node.Name = "acceptors"
			config.Switches = append(config.Switches, cluster.Switch{Node: node, Acceptors: 3, DataDir: filepath.Join(dir, node.Name)})
		default:
			node.Name = fmt.Sprint("replica", len(config.Replicas))
			config.Replicas = append(config.Replicas, cluster.Replica{Node: node, Workers: 2, DataDir: filepath.Join(dir, node.Name)})
		}
	}
	if err := config.Complete(); err != nil {
		return nil, err
	}
	return config, credentials.Generate(config.Credentials, config)
}

// reservePort finds a port that is free for both TCP and UDP.
func reservePort(ip netip.Addr) (stream *net.TCPListener, datagram *net.UDPConn, err error) {
	const attempts = 20
	for range attempts {
		if stream, err = net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))); err != nil {
			break
		}
		if datagram, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(stream.Addr().(*net.TCPAddr).AddrPort())); err == nil {
			break
		}
		err = errors.Join(err, stream.Close())
	}
	return stream, datagram, err
}
