package cluster

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Complete fills in the defaults of a Config that was built in code, makes its paths absolute and
// checks it, as Load does for a file. Calling it again changes nothing.
func (c *Config) Complete() error { return c.complete(".") }

func (c *Config) complete(dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return fmt.Errorf("directory of the cluster file: %w", err)
	}
	c.setDefaults(dir)
	return c.check()
}

func (c *Config) hasP4() bool {
	return slices.ContainsFunc(c.Switches, func(s Switch) bool { return s.Target == Tofino || s.Target == BMv2 })
}

func (c *Config) setDefaults(dir string) {
	c.App = cmp.Or(c.App, "rocksdb")
	c.Durability = cmp.Or(c.Durability, Sync)
	c.Partitions = cmp.Or(c.Partitions, 4)
	c.MTU = cmp.Or(c.MTU, 1500)
	ringSize, maxValue := 16384, wire.MaxBody(c.MTU)
	if c.hasP4() {
		ringSize, maxValue = 4096, wire.SwitchValueSize
	}
	c.RingSize = cmp.Or(c.RingSize, ringSize)
	c.MaxValue = cmp.Or(c.MaxValue, maxValue)
	c.MaxSessions = cmp.Or(c.MaxSessions, 1024)
	c.Heartbeat = cmp.Or(c.Heartbeat, 10*time.Millisecond)
	c.FailureTimeout = cmp.Or(c.FailureTimeout, 4*c.Heartbeat)
	c.RetryDelay = cmp.Or(c.RetryDelay, 10*time.Millisecond)
	c.Credentials = absolute(dir, cmp.Or(c.Credentials, "credentials"))
	if c.ClientNetworks == nil {
		c.ClientNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	}
	for i := range c.Switches {
		c.Switches[i].setDefaults(dir)
	}
	for i := range c.Replicas {
		c.Replicas[i].setDefaults(dir, c.Partitions)
	}
	for i := range c.Clients {
		c.Clients[i].IO = cmp.Or(c.Clients[i].IO, DPDK)
	}
}

func (s *Switch) setDefaults(dir string) {
	s.IO = cmp.Or(s.IO, UDP)
	s.Target = cmp.Or(s.Target, Software)
	if s.Target == Software {
		s.Admin = cmp.Or(s.Admin, s.Address)
		s.DataDir = absolute(dir, cmp.Or(s.DataDir, filepath.Join("data", s.Name)))
	}
}

func (r *Replica) setDefaults(dir string, partitions int) {
	r.IO = cmp.Or(r.IO, UDP)
	r.Admin = cmp.Or(r.Admin, r.Address)
	r.DataDir = absolute(dir, cmp.Or(r.DataDir, filepath.Join("data", r.Name)))
	r.Workers = cmp.Or(r.Workers, 1)
	r.StoreMemory = cmp.Or(r.StoreMemory, 192<<20)
	if len(r.ShardDirs) == 0 {
		for partition := range min(partitions, MaxPartitions) {
			r.ShardDirs = append(r.ShardDirs, filepath.Join(r.DataDir, fmt.Sprintf("shard%d", partition)))
		}
	}
	for i, shard := range r.ShardDirs {
		r.ShardDirs[i] = absolute(dir, shard)
	}
}

func absolute(dir, path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(dir, path)
}
