package cluster

import (
	"math/bits"
	"net/netip"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// checker finds the mistakes in a Config whose defaults are filled in.
type checker struct {
	mistakes
	// Each of these maps what may be used once to its user.
	names       map[string]string
	addresses   map[netip.AddrPort]string
	admins      map[netip.AddrPort]string
	directories map[hostPath]string
}

type hostPath struct {
	host netip.Addr
	path string
}

func (c *Config) check() error {
	k := checker{
		mistakes: mistakes{config: c},
		names:    map[string]string{}, directories: map[hostPath]string{},
		addresses: map[netip.AddrPort]string{}, admins: map[netip.AddrPort]string{},
	}
	k.shape()
	k.sizes()
	k.network()
	k.encryption()
	k.roles()
	for i := range c.Switches {
		k.switchNode(element("switch", i), &c.Switches[i])
	}
	for i := range c.Replicas {
		k.replica(element("replica", i), &c.Replicas[i])
	}
	for i := range c.Clients {
		k.client(element("client", i), &c.Clients[i])
	}
	return k.err()
}

func (k *checker) shape() {
	c := k.config
	if c.ID == 0 {
		k.add("id", "the cluster has no id: add id = NUMBER, with a number that no other cluster on the network has")
	}
	if !plainName.MatchString(c.App) {
		k.add("app", `app is %.70q: write "rocksdb", "noop", or your own program's name in ASCII letters, digits, "-" and "_"`, c.App)
	}
	oneOf(k, "durability", c.Durability, Sync, WAL)
	k.within("partitions", c.Partitions, 1, MaxPartitions)
	k.within("max_sessions", c.MaxSessions, 1, 1<<20)
	if c.FirstInstance >= 1<<60 {
		k.add("first_instance", "first_instance is %d: keep it below 2^60", c.FirstInstance)
	}
	if c.Heartbeat < 0 || c.RetryDelay < 0 {
		k.add("heartbeat", "heartbeat and retry_delay must be above zero")
	}
	if c.ScrubInterval < 0 || c.ScrubRate < 0 {
		k.add("scrub_interval", "scrub_interval and scrub_rate must be above zero")
	}
	if c.FailureTimeout < 2*c.Heartbeat {
		k.add("failure_timeout", "with failure_timeout %v one late heartbeat is a failure: set it to %v or more",
			c.FailureTimeout, 2*c.Heartbeat)
	}
}

func (k *checker) sizes() {
	c := k.config
	if k.within("ring_size", c.RingSize, 4, 1<<20) && bits.OnesCount(uint(c.RingSize)) != 1 {
		above := 1 << bits.Len(uint(c.RingSize))
		k.add("ring_size", "ring_size %d is not a power of two: use %d or %d", c.RingSize, above/2, above)
	}
	switch fits := wire.MaxBody(c.MTU); {
	case !k.within("mtu", c.MTU, 1280, 9000):
	case c.hasP4() && c.MaxValue != wire.SwitchValueSize:
		k.add("max_value", "max_value is %d and a P4 switch holds %d bytes: set it to %[2]d", c.MaxValue, wire.SwitchValueSize)
	case c.MaxValue > fits:
		k.add("max_value", "max_value %d does not fit an mtu of %d: set it to %d or less, or raise mtu", c.MaxValue, c.MTU, fits)
	default:
		k.within("max_value", c.MaxValue, wire.SwitchValueSize, fits)
	}
}

func (k *checker) network() {
	c := k.config
	for _, network := range c.ClientNetworks {
		if !network.Addr().Is4() {
			k.add("client_networks", "%s is not IPv4, which is all that the protocol runs on: remove it", network)
		}
	}
	if !c.LeaderAddress.IsValid() {
		return
	}
	k.address("leader_address", c.LeaderAddress, "leader_address")
	if !slices.ContainsFunc(c.Switches, func(s Switch) bool { return s.Router }) {
		k.add("leader_address", "nothing steers leader_address: set router = true on a switch, or remove it")
	}
}

func (k *checker) roles() {
	c := k.config
	var leaders, coordinators, acceptors int
	for _, s := range c.Switches {
		acceptors += s.Acceptors
		if s.Leader {
			leaders++
		}
		if s.Leader && s.Target != Tofino && s.Target != BMv2 {
			coordinators++
		}
	}
	if coordinators == 0 {
		k.add("switch", "no software leader runs the coordinator: set leader = true on a software [[switch]]")
	}
	if leaders > MaxLeaders {
		k.add("switch", "there are %d leaders: keep at most %d", leaders, MaxLeaders)
	}
	if acceptors < 1 || acceptors > MaxAcceptors {
		k.add("switch", "there are %d acceptors: set acceptors = 1 on 1 to %d [[switch]] tables, usually 3", acceptors, MaxAcceptors)
	}
	if len(c.Replicas) < 1 || len(c.Replicas) > MaxReplicas {
		k.add("replica", "there are %d replicas: write 1 to %d [[replica]] tables, usually 3", len(c.Replicas), MaxReplicas)
	}
}

func (k *checker) within(key string, value, least, most int) bool {
	ok := value >= least && value <= most
	if !ok {
		k.add(key, "%s is %d: choose from %d to %d", lastPart(key), value, least, most)
	}
	return ok
}

func oneOf[T ~string](k *checker, key string, value T, choices ...T) {
	if !slices.Contains(choices, value) {
		k.add(key, "%s is %.60q: choose one of %q", lastPart(key), value, choices)
	}
}

func lastPart(key string) string { return key[strings.LastIndexByte(key, '.')+1:] }
