package main

import (
	"fmt"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// transportShape is what a role needs from its transport. A count of 0 means 1.
type transportShape struct {
	// eal replaces the node's own EAL arguments unless it is empty.
	eal                       []string
	aliases                   []packet.Addr
	receivers, senders, loops int
}

// openTransport attaches a node to the network with the back end that node.IO names.
func openTransport(config *cluster.Config, node *cluster.Node, shape transportShape, log *zap.Logger) (packet.Transport, error) {
	if node.IO == cluster.DPDK {
		return openDPDK(config, node, shape, log)
	}
	if len(shape.eal) > 0 {
		return nil, fmt.Errorf("%s runs on kernel UDP, which takes no EAL arguments; add --io dpdk or leave them out", node.Name)
	}
	return udp.Open(udp.Options{
		Cluster: config, Addr: packet.AddrFrom(node.Address), Aliases: shape.aliases,
		Receivers: shape.receivers, Senders: shape.senders,
	})
}
