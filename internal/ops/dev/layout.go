package dev

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/memifmesh"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

const (
	acceptors, replicas = 3, 3
	// portsUsed covers the nodes, the reserved leader address and the DPDK clients.
	portsUsed       = 16
	defaultBasePort = 7400
	defaultMTU      = 1500
)

var loopback = netip.MustParseAddr("127.0.0.1")

// prepare returns the cluster of a directory, and writes its file if that is new or the options change it.
func prepare(options Options) (*cluster.Config, error) {
	config, err := cluster.Load(options.file())
	var before []byte
	switch {
	case errors.Is(err, fs.ErrNotExist):
		config, err = create(options)
	case err == nil:
		if err = checkSameShape(config, options); err == nil {
			before, err = config.Marshal(options.Dir)
		}
	}
	if err != nil {
		return nil, err
	}
	if err := adjust(config, options); err != nil {
		return nil, err
	}
	for _, name := range options.Join {
		if _, err := config.Replica(name); err != nil {
			return nil, fmt.Errorf("--join: %w", err)
		}
	}
	after, err := config.Marshal(options.Dir)
	if err != nil || bytes.Equal(before, after) {
		return config, err
	}
	return config, durable.WriteFile(options.file(), after, 0o644)
}

// create lays out a new cluster, with the settings that its data will depend on.
func create(options Options) (*cluster.Config, error) {
	config := &cluster.Config{
		ID: 1 + rand.Uint32N(math.MaxUint32), App: options.App, Durability: options.Durability,
		Partitions: options.Partitions, RingSize: options.RingSize, MaxValue: options.MaxValue, MTU: options.MTU,
		FirstInstance: options.FirstInstance, Credentials: filepath.Join(options.Dir, "credentials"),
	}
	if options.Encrypt {
		config.Encryption = cluster.EncryptionRequired
		config.MaxValue = cmp.Or(config.MaxValue, wire.MaxBody(cmp.Or(config.MTU, defaultMTU))-wire.EncryptionOverhead)
	}
	dataDir := func(name string) string { return filepath.Join(options.Dir, "data", name) }
	addSwitch := func(name string, roles cluster.Switch) {
		roles.Name, roles.DataDir = name, dataDir(name)
		config.Switches = append(config.Switches, roles)
	}
	addSwitch("leader0", cluster.Switch{Leader: true})
	addSwitch("leader1", cluster.Switch{Leader: true, Router: options.Router})
	for i := range acceptors {
		if options.Colocate {
			config.Switches[0].Acceptors++
		} else {
			addSwitch(fmt.Sprintf("acceptor%d", i), cluster.Switch{Acceptors: 1})
		}
	}
	for i := range replicas {
		name := fmt.Sprintf("replica%d", i)
		config.Replicas = append(config.Replicas, cluster.Replica{Node: cluster.Node{Name: name}, DataDir: dataDir(name)})
	}
	base, err := options.BasePort, error(nil)
	if base == 0 {
		base, err = freeBasePort()
	}
	return config, cmp.Or(err, assignPorts(config, base))
}

// checkSameShape refuses the options that an existing cluster cannot follow.
func checkSameShape(config *cluster.Config, options Options) error {
	colocated := slices.ContainsFunc(config.Switches, func(s cluster.Switch) bool { return s.Leader && s.Acceptors > 0 })
	err := errors.Join(
		same("app", options.App, config.App),
		same("durability", options.Durability, config.Durability),
		same("partitions", options.Partitions, config.Partitions),
		same("colocate", options.Colocate, colocated),
		same("router", options.Router, config.LeaderAddress.IsValid()),
		same("encrypt", options.Encrypt, config.Encrypts()),
		same("ring-size", options.RingSize, config.RingSize),
		same("max-value", options.MaxValue, config.MaxValue),
		same("mtu", options.MTU, config.MTU),
		same("first-instance", options.FirstInstance, config.FirstInstance),
	)
	if err != nil {
		return fmt.Errorf("%s holds a cluster that differs; leave these flags out, or use a new --dir:\n%w", options.Dir, err)
	}
	return nil
}

func same[T comparable](flag string, wanted, stored T) error {
	var leftOut T
	if wanted == leftOut || wanted == stored {
		return nil
	}
	return fmt.Errorf("  --%s is %v, but the cluster has %v", flag, wanted, stored)
}

// adjust applies the options that may change from one start to the next.
func adjust(config *cluster.Config, options Options) error {
	io := config.Replicas[0].IO
	changed := update(&io, unlessZero(options.IO))
	if options.BasePort != 0 && options.BasePort != int(config.Switches[0].Address.Port()) {
		if err := assignPorts(config, options.BasePort); err != nil {
			return err
		}
		changed = true
	}
	for i := range config.Replicas {
		r := &config.Replicas[i]
		changed = update(&r.Workers, unlessZero(options.Workers)) || changed
		changed = update(&r.RXCores, options.RXCores) || changed
		changed = update(&r.TXCores, options.TXCores) || changed
	}
	if changed {
		config.Clients = nil
		for _, node := range config.Nodes() {
			node.IO, node.EAL, node.Ports, node.KernelSocket = cluster.UDP, nil, nil, false
		}
	}
	if err := config.Complete(); err != nil {
		return err
	}
	if changed && io == cluster.DPDK {
		if err := memifmesh.Connect(config, options.runDir()); err != nil {
			return err
		}
	}
	for _, node := range config.Nodes() {
		update(&node.BusyPoll, options.BusyPoll)
	}
	return config.Complete()
}

// update sets a field unless wanted is nil, and reports whether that changed it.
func update[T comparable](field, wanted *T) bool {
	if wanted == nil || *wanted == *field {
		return false
	}
	*field = *wanted
	return true
}

func unlessZero[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// assignPorts gives each node one port number, for its packets over UDP and its admin server over TCP.
func assignPorts(config *cluster.Config, base int) error {
	if base > math.MaxUint16-portsUsed {
		return fmt.Errorf("--base-port is %d, but a cluster needs %d ports below 65536", base, portsUsed)
	}
	for i, node := range config.Nodes() {
		node.Address = netip.AddrPortFrom(loopback, uint16(base+i))
		node.Admin = node.Address
	}
	if slices.ContainsFunc(config.Switches, func(s cluster.Switch) bool { return s.Router }) {
		config.LeaderAddress = netip.AddrPortFrom(loopback.Next(), uint16(base))
	}
	return nil
}

// freeBasePort lets a second local cluster start beside a first without flags.
func freeBasePort() (int, error) {
	const attempts = 32
	for base := defaultBasePort; base < defaultBasePort+attempts*portsUsed; base += portsUsed {
		free := true
		for port := base; port < base+portsUsed && free; port++ {
			free = portIsFree(netip.AddrPortFrom(loopback, uint16(port)).String())
		}
		if free {
			return base, nil
		}
	}
	return 0, fmt.Errorf("found no %d free ports in a row from %d on; choose some with --base-port", portsUsed, defaultBasePort)
}

func portIsFree(address string) bool {
	if stream, err := net.Listen("tcp4", address); err != nil || stream.Close() != nil {
		return false
	}
	datagram, err := net.ListenPacket("udp4", address)
	return err == nil && datagram.Close() == nil
}
