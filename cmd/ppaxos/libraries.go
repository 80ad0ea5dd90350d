package main

import (
	"io"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// libraries_cgo.go is the only file of this package that uses DPDK or RocksDB. In a build without
// cgo, libraries_nocgo.go takes its place and says what is lacking.

// rocksStores opens the RocksDB stores of one replica.
type rocksStores interface {
	io.Closer
	Open(dir string, create bool) (state.Store, error)
	Counters() map[string]uint64
}
