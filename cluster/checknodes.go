package cluster

import (
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/lcores"
)

// Names go into paths, certificates and unit names, so they are kept plain.
var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$`)

const maxLoopsOfAKind = MaxPartitions + 1

func (k *checker) switchNode(at string, s *Switch) {
	k.node(at, &s.Node, 1)
	oneOf(k, at+".target", s.Target, Software, Tofino, BMv2)
	k.within(at+".acceptors", s.Acceptors, 0, MaxAcceptors)
	if !s.Leader && !s.Router && s.Acceptors == 0 {
		k.add(at, "switch %q has no role: set leader = true, acceptors = 1 or router = true", s.Name)
	}
	if s.Target == Software {
		k.directory(at+".data_dir", &s.Node, s.DataDir)
		if len(s.Links) > 0 {
			k.add(at+".link", "only a P4 switch has links: set target, or use [[switch.port]] for a DPDK port")
		}
		return
	}
	if s.Acceptors > 1 {
		k.add(at+".acceptors", "a P4 switch holds one acceptor: set acceptors = 1")
	}
	for i, link := range s.Links {
		at := element(at+".link", i)
		k.within(at+".port", link.Port, 0, 511)
		k.peers(at+".peers", link.Peers)
	}
}

func (k *checker) replica(at string, r *Replica) {
	k.node(at, &r.Node, r.Loops())
	k.within(at+".workers", r.Workers, 1, maxLoopsOfAKind)
	k.within(at+".rx_cores", r.RXCores, 0, maxLoopsOfAKind)
	k.within(at+".tx_cores", r.TXCores, 0, maxLoopsOfAKind)
	if r.StoreMemory < 1<<20 {
		k.add(at+".store_memory", `store_memory is %d bytes: give it a unit, as in "192MiB"`, r.StoreMemory)
	}
	if partitions := k.config.Partitions; len(r.ShardDirs) != partitions && partitions > 0 && partitions <= MaxPartitions {
		k.add(at+".shard_dirs", "there are %d shard_dirs for %d partitions: list one for each", len(r.ShardDirs), partitions)
	}
	if !k.directory(at+".data_dir", &r.Node, r.DataDir) {
		return
	}
	for _, dir := range r.ShardDirs {
		k.directory(at+".shard_dirs", &r.Node, dir)
	}
}

func (k *checker) client(at string, n *Node) {
	k.node(at, n, 1)
	serves := func(network netip.Prefix) bool { return network.Contains(n.Address.Addr()) }
	if n.Address.IsValid() && !slices.ContainsFunc(k.config.ClientNetworks, serves) {
		k.add(at+".address", "client %q would not be served: add %s to client_networks", n.Name, n.Address.Addr())
	}
}

func (k *checker) node(at string, n *Node, loops int) {
	if n.Name == "" {
		k.add(at, `the node has no name: add one such as name = "replica0"`)
	} else if !plainName.MatchString(n.Name) {
		k.add(at+".name", `name %.70q is not usable: write up to 63 ASCII letters, digits, "-" and "_"`, n.Name)
	} else if other, taken := claim(k.names, strings.ToLower(n.Name), at); taken {
		k.add(at+".name", "name %q is already used at %s: give each node its own", n.Name, k.config.Where(other+".name"))
	}
	if k.address(at+".address", n.Address, n.Name) && n.Admin.IsValid() {
		k.admin(at+".admin", n)
	}
	oneOf(k, at+".io", n.IO, UDP, DPDK)
	if mac, err := net.ParseMAC(n.MAC); n.MAC != "" && (err != nil || len(mac) != 6) {
		k.add(at+".mac", `mac %.60q is not an Ethernet address: write one such as "02:00:00:00:00:01"`, n.MAC)
	}
	if layout, err := lcores.Parse(n.EAL); err != nil {
		k.add(at+".eal", "%v", err)
	} else if len(layout) > 0 && len(layout) < loops {
		k.add(at+".eal", "eal gives %d lcores and rx_cores + tx_cores + workers needs %d: add lcores, or lower those",
			len(layout), loops)
	}
	for i := range n.Ports {
		k.port(element(at+".port", i), &n.Ports[i])
	}
}

func (k *checker) address(key string, address netip.AddrPort, user string) bool {
	ip := address.Addr()
	if !address.IsValid() {
		k.add(key, `%q has no address: add one such as address = "192.0.2.1:7400"`, user)
	} else if !ip.Is4() || ip.IsUnspecified() || ip.IsMulticast() || address.Port() == 0 {
		k.add(key, "peers cannot send to %s: write one host's IPv4 address, and a port above 0", address)
	} else if other, taken := claim(k.addresses, address, user); taken {
		k.add(key, "address %s already belongs to %q: choose another port or host", address, other)
	} else {
		return true
	}
	return false
}

func (k *checker) admin(key string, n *Node) {
	if n.Admin.Addr().IsUnspecified() || n.Admin.Port() == 0 {
		k.add(key, "peers cannot connect to %s: write one host's IP address, and a port above 0", n.Admin)
	} else if other, taken := claim(k.admins, n.Admin, n.Name); taken {
		k.add(key, "admin address %s already belongs to %q: choose another port or host", n.Admin, other)
	}
}

func (k *checker) directory(key string, n *Node, path string) bool {
	other, taken := claim(k.directories, hostPath{host: n.Admin.Addr(), path: path}, n.Name)
	if taken {
		k.add(key, "directory %q is already used by %q on the same host: choose another", path, other)
	}
	return !taken
}

func (k *checker) port(at string, p *Port) {
	if p.Device == "" {
		k.add(at, `the port has no device: add one such as device = "0000:3b:00.0"`)
	}
	k.within(at+".vlan", p.VLAN, 0, 4094)
	k.peers(at+".peers", p.Peers)
	if p.Network.IsValid() && !p.Network.Addr().Is4() {
		k.add(at+".network", "%s is not IPv4: write the port's IPv4 network", p.Network)
	}
	if p.Gateway.IsValid() && !p.Network.Contains(p.Gateway) {
		k.add(at+".gateway", "gateway %s is outside the port's network: set network to one that holds it", p.Gateway)
	}
}

func (k *checker) peers(key string, names []string) {
	nodes := k.config.Nodes()
	for _, name := range names {
		if !slices.ContainsFunc(nodes, func(n *Node) bool { return n.Name == name }) {
			k.add(key, "peer %.70q is not in the cluster: use the name of a switch, replica or client", name)
		}
	}
}

// claim records the first user of a thing, and returns that user to a later one.
func claim[T comparable](users map[T]string, thing T, user string) (first string, taken bool) {
	if first, taken = users[thing]; !taken {
		users[thing] = user
	}
	return first, taken
}
