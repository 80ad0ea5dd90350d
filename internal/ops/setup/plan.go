// Package setup is `ppaxos init`: it plans a cluster for a list of hosts and writes what each host needs.
package setup

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Plan describes a cluster in which each host runs a switch, as leader and acceptor, and a replica.
type Plan struct {
	// Hosts are IPv4 addresses or names. One that is listed again gets the next two ports.
	Hosts []string
	// Port is the switch's, for UDP and TCP. The replica has the next.
	Port       int
	App        string
	Durability cluster.Durability
	Partitions int
	// DataDir gets a directory for each node. A relative one is relative to the cluster file.
	DataDir string
	// ClientNetworks are served beside the hosts themselves.
	ClientNetworks []string
	Encrypt        bool
}

// config returns the planned cluster, for a file in the absolute directory dir.
func (p Plan) config(ctx context.Context, dir string) (*cluster.Config, error) {
	if len(p.Hosts) == 0 || len(p.Hosts) > cluster.MaxReplicas {
		return nil, fmt.Errorf("list 1 to %d hosts, usually 3", cluster.MaxReplicas)
	}
	if p.Partitions < 1 || p.Partitions > cluster.MaxPartitions {
		return nil, fmt.Errorf("--partitions is %d: choose from 1 to %d", p.Partitions, cluster.MaxPartitions)
	}
	if highest := math.MaxUint16 + 1 - 2*len(p.Hosts); p.Port < 1 || p.Port > highest {
		return nil, fmt.Errorf("--port is %d: choose from 1 to %d", p.Port, highest)
	}
	config := &cluster.Config{
		ID: 1 + rand.Uint32N(math.MaxUint32), App: strings.ToLower(p.App), Durability: p.Durability, Partitions: p.Partitions,
		Credentials: filepath.Join(dir, credentialsDir),
	}
	data := p.DataDir
	if !filepath.IsAbs(data) {
		data = filepath.Join(dir, data)
	}
	nodesOn := map[netip.Addr]int{}
	for i, host := range p.Hosts {
		ip, err := resolve(ctx, host)
		if err != nil {
			return nil, err
		}
		if nodesOn[ip] == 0 {
			config.ClientNetworks = append(config.ClientNetworks, netip.PrefixFrom(ip, ip.BitLen()))
		}
		place := func(kind string) (cluster.Node, string) {
			node := cluster.Node{Name: fmt.Sprint(kind, i), Address: netip.AddrPortFrom(ip, uint16(p.Port+nodesOn[ip]))}
			nodesOn[ip]++
			return node, filepath.Join(data, node.Name)
		}
		node, dataDir := place("switch")
		config.Switches = append(config.Switches, cluster.Switch{Node: node, DataDir: dataDir, Leader: true, Acceptors: 1})
		node, dataDir = place("replica")
		config.Replicas = append(config.Replicas, cluster.Replica{Node: node, DataDir: dataDir})
	}
	for _, text := range p.ClientNetworks {
		if !strings.Contains(text, "/") {
			text += "/32"
		}
		network, err := netip.ParsePrefix(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("--client-network %q: write a network such as 192.0.2.0/24", text)
		}
		config.ClientNetworks = append(config.ClientNetworks, network)
	}
	if err := config.Complete(); err != nil || !p.Encrypt {
		return config, err
	}
	// A longer value would take two packets.
	config.Encryption, config.MaxValue = cluster.EncryptionRequired, config.MaxValue-wire.EncryptionOverhead
	return config, config.Complete()
}

func resolve(ctx context.Context, host string) (netip.Addr, error) {
	host = strings.TrimSpace(host)
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip, nil
	}
	if strings.ContainsAny(host, ":/@") {
		return netip.Addr{}, fmt.Errorf("host %q: give an IPv4 address or a name alone; --port sets the port", host)
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip4", host)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("host %q: %w", host, err)
	}
	for _, ip := range ips {
		if ip != ips[0] {
			return netip.Addr{}, fmt.Errorf("host %q has the addresses %v: give the one to use", host, ips)
		}
	}
	return ips[0].Unmap(), nil
}
