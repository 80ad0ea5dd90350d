// Package cluster reads and checks the cluster file, the one file that describes a whole cluster.
package cluster

import (
	"fmt"
	"net/netip"
	"strings"
	"time"
)

// Limits of a cluster's shape.
const (
	MaxPartitions = 64
	MaxReplicas   = 7
	MaxAcceptors  = 7
	MaxLeaders    = 7
)

// Durability says what an acknowledged write survives.
type Durability string

// The durability modes.
const (
	// Sync survives power loss on every machine.
	Sync Durability = "sync"
	// WAL survives kill -9 of every process, and power loss on a minority.
	WAL Durability = "wal"
)

// IO names a packet back end.
type IO string

// The packet back ends.
const (
	UDP  IO = "udp"
	DPDK IO = "dpdk"
)

// Target says what runs a switch's pipeline.
type Target string

// The switch targets.
const (
	Software Target = "software"
	Tofino   Target = "tofino"
	BMv2     Target = "bmv2"
)

// Config is a checked cluster file, with defaults filled in and paths made absolute.
type Config struct {
	// ID keeps the packets and data of different clusters apart.
	ID uint32
	// App names the state machine that `ppaxos replica` runs, "rocksdb" or "noop", or that of
	// a program which embeds a replica.
	App        string
	Durability Durability
	Partitions int
	// RingSize is the number of slots in each log's window, a power of two.
	RingSize int
	// MaxValue is the largest value that one instance holds, in bytes.
	MaxValue int
	// MTU is the largest IP packet that the network carries.
	MTU int
	// MaxSessions bounds each partition's client table.
	MaxSessions int
	// FirstInstance is where the logs of a new cluster start.
	FirstInstance uint64
	// LeaderAddress is the reserved address that routers steer to the leader. Without one,
	// proposers follow the leader by its own address.
	LeaderAddress netip.AddrPort
	// ClientNetworks are the only networks, beside the members, that are served and answered.
	ClientNetworks []netip.Prefix
	// Credentials is the directory with the certificates for traffic over TCP.
	Credentials string
	// Encryption says whether packets are encrypted, with keys from that directory.
	Encryption Encryption
	// Heartbeat is the interval between probes and between reports.
	Heartbeat time.Duration
	// FailureTimeout is the silence after which a node is passed over.
	FailureTimeout time.Duration
	// RetryDelay is the least time that a proposer waits before it sends a command again.
	RetryDelay time.Duration
	// ScrubInterval is the time from the end of one background reading of all data to the next, and
	// ScrubRate its pace in bytes a second. They stay 0 for the defaults, a day and 16 MiB, so that
	// Marshal writes a file that the first release reads.
	ScrubInterval time.Duration
	ScrubRate     int64

	// Switches are in order of preference: the first leader among them is the primary.
	Switches []Switch
	Replicas []Replica
	// Clients are places on the network for proposers that run on DPDK.
	Clients []Node

	source *source
}

// Node is what every process has: a name and a place on the network.
type Node struct {
	Name    string
	Address netip.AddrPort
	// Admin is the TCP address for status, metrics and checkpoints.
	Admin netip.AddrPort
	IO    IO
	// BusyPoll keeps the poll loops spinning when idle.
	BusyPoll bool
	// EAL holds the EAL arguments used when the command line gives none.
	EAL   []string
	Ports []Port
	// KernelSocket gives a DPDK node a kernel UDP socket as well, for peers that no port reaches.
	KernelSocket bool
	// MAC is the node's Ethernet address, which P4 switches need in order to reach it.
	MAC string
	// Pprof serves Go's profiles on the admin address.
	Pprof bool
}

// Port is one DPDK port of a node.
type Port struct {
	// Device is a PCI address, or a virtual device with its arguments.
	Device string
	// Peers names the nodes at the far end of a point-to-point link. A port without peers
	// reaches every address.
	Peers []string
	// VLAN tags the port's frames unless it is 0.
	VLAN int
	// Gateway is the next hop for addresses outside Network.
	Gateway netip.Addr
	Network netip.Prefix
	// SoftwareChecksums keeps UDP checksums away from a device that offers to take care of them.
	SoftwareChecksums bool
}

// Switch is a process or a P4 device that holds agreement roles.
type Switch struct {
	Node
	Target Target
	Leader bool
	// Acceptors is the number of acceptors that it holds. They fail together.
	Acceptors int
	// Router makes it steer requests for the reserved leader address.
	Router bool
	// DataDir holds the vote log in Sync mode.
	DataDir string
	// Links says through which port a P4 switch reaches each node.
	Links []Link
}

// Link is one front-panel port of a P4 switch and the nodes behind it.
type Link struct {
	Port  int
	Peers []string
}

// Replica is a process that learns and applies commands.
type Replica struct {
	Node
	// DataDir holds the replica's identity, the extra log's store and, by default, the shards.
	DataDir string
	// ShardDirs has one directory for each partition.
	ShardDirs []string
	// RXCores and TXCores count the loops that only receive or only transmit. With 0, the first
	// worker does that job as well.
	RXCores, TXCores int
	Workers          int
	// StoreMemory is the budget in bytes for the caches and write buffers of all its stores.
	StoreMemory int64
}

// Loops returns the number of poll loops that the replica runs, which is its need for lcores.
func (r *Replica) Loops() int { return r.RXCores + r.TXCores + r.Workers }

// Nodes returns the switches, the replicas and the clients, in that order.
func (c *Config) Nodes() []*Node {
	var nodes []*Node
	for i := range c.Switches {
		nodes = append(nodes, &c.Switches[i].Node)
	}
	for i := range c.Replicas {
		nodes = append(nodes, &c.Replicas[i].Node)
	}
	for i := range c.Clients {
		nodes = append(nodes, &c.Clients[i])
	}
	return nodes
}

// Switch returns the switch with the given name.
func (c *Config) Switch(name string) (*Switch, error) { return find(c.Switches, "switch", name) }

// Replica returns the replica with the given name.
func (c *Config) Replica(name string) (*Replica, error) { return find(c.Replicas, "replica", name) }

// Client returns the DPDK client with the given name.
func (c *Config) Client(name string) (*Node, error) { return find(c.Clients, "client", name) }

func (n Node) name() string { return n.Name }

func find[T interface{ name() string }](nodes []T, kind, name string) (*T, error) {
	names := make([]string, len(nodes))
	for i := range nodes {
		if names[i] = nodes[i].name(); names[i] == name {
			return &nodes[i], nil
		}
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("the cluster has no %s named %q: it has no [[%[1]s]] table", kind, name)
	}
	return nil, fmt.Errorf("the cluster has no %s named %q: choose from %s", kind, name, strings.Join(names, ", "))
}
