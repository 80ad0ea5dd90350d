//go:build cgo

package dpdk

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/ealargs"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/frame"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/iphost"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// kernelDrivers are the drivers whose frames come straight from a Linux network stack.
var kernelDrivers = []string{ealargs.AFPacket, ealargs.AFXDP, "net_tap", "net_pcap"}

// hostConfig describes the node as an IP host on its attached ports.
func hostConfig(options *Options, ports []*port) (iphost.Config, error) {
	node := options.Node
	config := iphost.Config{
		Addr: packet.AddrFrom(node.Address), Aliases: options.Aliases, Known: map[uint32]frame.MAC{},
		Kernel: node.KernelSocket,
		Bridge: slices.ContainsFunc(options.Cluster.Switches, func(s cluster.Switch) bool { return s.Name == node.Name }),
	}
	for _, other := range options.Cluster.Nodes() {
		mac, err := frame.ParseMAC(other.MAC)
		if err != nil {
			return iphost.Config{}, fmt.Errorf("mac of %s: %w", other.Name, err)
		}
		if mac != 0 {
			config.Known[packet.AddrFrom(other.Address).IP()] = mac
		}
	}
	ownMAC, err := frame.ParseMAC(node.MAC)
	if err != nil {
		return iphost.Config{}, fmt.Errorf("mac of %s: %w", node.Name, err)
	}
	for i, p := range ports {
		var settings cluster.Port
		if i < len(node.Ports) {
			settings = node.Ports[i]
		}
		peers, err := peerAddresses(options.Cluster, settings.Peers)
		if err != nil {
			return iphost.Config{}, err
		}
		config.Ports = append(config.Ports, iphost.Port{
			MAC: cmp.Or(ownMAC, p.mac()), VLAN: uint16(settings.VLAN),
			Peers: peers, Network: settings.Network, Gateway: settings.Gateway,
			Memory: p.link != nil, Virtual: slices.ContainsFunc(kernelDrivers, p.device.Uses),
			SumsChecksums: p.eth.Offload.TX,
		})
	}
	return config, nil
}

// peerAddresses returns the addresses behind a link. A router also takes the reserved leader address.
func peerAddresses(config *cluster.Config, names []string) (peers []packet.Addr, err error) {
	nodes := config.Nodes()
	for _, name := range names {
		index := slices.IndexFunc(nodes, func(n *cluster.Node) bool { return n.Name == name })
		if index < 0 {
			return nil, fmt.Errorf("a port's peer %q is not in the cluster", name)
		}
		peers = append(peers, packet.AddrFrom(nodes[index].Address))
		isRouter := func(s cluster.Switch) bool { return s.Name == name && s.Router }
		if config.LeaderAddress.IsValid() && slices.ContainsFunc(config.Switches, isRouter) {
			peers = append(peers, packet.AddrFrom(config.LeaderAddress))
		}
	}
	return peers, nil
}
