package udp

import (
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// runsArriveSplit reports whether every peer gets a GSO run as separate packets. A NIC splits it, and
// so does a receiving socket. A veth does not: a DPDK port or a P4 switch at its far end would get
// one giant frame.
func runsArriveSplit(fd int, local packet.Addr, peers *cluster.Config) bool {
	return peers != nil && allOnSockets(peers) || !onVeth(fd, local)
}

func allOnSockets(config *cluster.Config) bool {
	return !slices.ContainsFunc(config.Switches, func(s cluster.Switch) bool { return s.Target != cluster.Software }) &&
		!slices.ContainsFunc(config.Nodes(), func(n *cluster.Node) bool { return n.IO == cluster.DPDK || len(n.Ports) > 0 })
}

// onVeth reports whether a veth has the local address or, if that is unspecified, any IPv4 address.
// A bridge counts too, since its ports may be veths.
func onVeth(fd int, local packet.Addr) bool {
	wanted := net.IP(local.AddrPort().Addr().AsSlice())
	if wanted.IsLoopback() {
		return false
	}
	devices, err := net.Interfaces()
	if err != nil {
		return true
	}
	matches := func(address net.Addr) bool {
		prefix, ok := address.(*net.IPNet)
		return ok && prefix.IP.To4() != nil && (wanted.IsUnspecified() || prefix.IP.Equal(wanted))
	}
	return slices.ContainsFunc(devices, func(device net.Interface) bool {
		info, err := unix.IoctlGetEthtoolDrvinfo(fd, device.Name)
		if err != nil {
			return false // Loopback has no driver.
		}
		driver := unix.ByteSliceToString(info.Driver[:])
		addresses, err := device.Addrs()
		return (driver == "veth" || driver == "bridge") && (err != nil || slices.ContainsFunc(addresses, matches))
	})
}
