//go:build !cgo

package main

import (
	"fmt"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

func libraryVersions() string { return "no DPDK (built without cgo)\nno RocksDB (built without cgo)" }

func lacking(library, neededBy string) error {
	return fmt.Errorf("%s needs %s, and this ppaxos was built without cgo, so it lacks it: install the package, or run `make setup build`",
		neededBy, library)
}

func newRocksStores(int64, int) (rocksStores, error) {
	return nil, lacking("RocksDB", "a replica's key-value store")
}

func openDPDK(_ *cluster.Config, node *cluster.Node, _ transportShape, _ *zap.Logger) (packet.Transport, error) {
	return nil, lacking("DPDK", node.Name)
}
