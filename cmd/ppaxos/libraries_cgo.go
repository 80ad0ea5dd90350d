//go:build cgo

package main

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv"
)

func libraryVersions() string { return dpdk.Version() + "\nRocksDB " + rockskv.Version() }

func newRocksStores(memoryBudget int64, stores int) (rocksStores, error) {
	return rockskv.NewOpener(memoryBudget, stores), nil
}

func openDPDK(config *cluster.Config, node *cluster.Node, shape transportShape, log *zap.Logger) (packet.Transport, error) {
	return dpdk.Open(dpdk.Options{
		Cluster: config, Node: node, EAL: shape.eal, Aliases: shape.aliases,
		Receivers: max(shape.receivers, 1), Senders: max(shape.senders, 1), Loops: max(shape.loops, 1), Log: log,
	})
}
