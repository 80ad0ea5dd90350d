package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// isLocal reports whether this host has the address.
func isLocal(ip netip.Addr) bool {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	return err == nil && socket.Close() == nil
}

func usesKernel(node *cluster.Node) bool { return node.IO == cluster.UDP || node.KernelSocket }

// socketBuffer is what the UDP back end asks for.
const socketBuffer = 8 << 20

// lastingSysctl returns a command that makes settings now and at every boot.
func lastingSysctl(topic string, settings ...string) string {
	file := "/etc/sysctl.d/60-ppaxos-" + topic + ".conf"
	return fmt.Sprintf(`printf '%%s\n' %s >%s && sysctl -p %[2]s`, strings.Join(settings, " "), file)
}

func (e *exam) socketBuffers() {
	if !slices.ContainsFunc(e.nodes, usesKernel) {
		return
	}
	least := min(e.number("proc/sys/net/core/rmem_max"), e.number("proc/sys/net/core/wmem_max"))
	fix := lastingSysctl("sockets", fmt.Sprint("net.core.rmem_max=", socketBuffer), fmt.Sprint("net.core.wmem_max=", socketBuffer))
	switch {
	case least < 0:
		e.report(Warning, "socket buffers", "outside the container: "+fix, "their limit cannot be read here")
	case least < socketBuffer:
		e.report(Warning, "socket buffers", fix, "they are limited to %d KiB, so bursts are lost and repaired", least>>10)
	default:
		e.ok("socket buffers", "up to %d MiB", least>>20)
	}
}

func (e *exam) addresses(node *cluster.Node) {
	const fix = "run this on the node's host, or correct the cluster file"
	switch ip := node.Address.Addr(); {
	case usesKernel(node) && !isLocal(ip):
		e.report(Problem, "address", fix, "%s is to listen on %s, which this host does not have", node.Name, ip)
	case !isLocal(node.Admin.Addr()):
		e.report(Problem, "address", "set admin to one of this host's kernel addresses",
			"%s is to serve TCP on %s, which this host does not have", node.Name, node.Admin.Addr())
	case !usesKernel(node) && isLocal(ip) && !ip.IsLoopback():
		e.report(Warning, "address", "take it off the kernel's interface, and set admin to another",
			"both the kernel and the DPDK port of %s would answer for %s", node.Name, ip)
	default:
		e.ok("address", "%s listens on %s", node.Name, node.Address)
	}
	for _, peer := range e.config.Nodes() {
		if node.Address.Addr().IsLoopback() && !peer.Address.Addr().IsLoopback() && !isLocal(peer.Address.Addr()) {
			e.report(Problem, "address", "give it an address that the other hosts reach", "%s is on loopback and %s is not", node.Name, peer.Name)
			break
		}
	}
}

const renewalNotice = 90 * 24 * time.Hour

func (e *exam) credentials(node *cluster.Node) {
	security, err := credentials.ServerTLS(e.config.Credentials, node.Name)
	if err != nil {
		e.report(Problem, "credentials", "copy this host's bundle from `ppaxos init`, owned by the user that runs the node", "%v", err)
		return
	}
	if end := security.Certificates[0].Leaf.NotAfter; time.Until(end) < renewalNotice {
		e.report(Warning, "credentials", "run `ppaxos init --refresh`, copy the bundles, and restart the nodes one host at a time",
			"those of %s expire on %s", node.Name, end.Format(time.DateOnly))
	} else {
		e.ok("credentials", "those of %s are valid until %s", node.Name, end.Format(time.DateOnly))
	}
}

func (e *exam) routes() {
	if len(e.nodes) > 0 && !slices.ContainsFunc(e.nodes, usesKernel) {
		return
	}
	before := len(e.findings)
	for _, peer := range e.config.Nodes() {
		if mtu, err := routeMTU(peer.Address); err != nil {
			e.report(Problem, "route", "add a route, or correct the address", "none leads to %s: %v", peer.Address.Addr(), err)
		} else if mtu < e.config.MTU {
			e.report(Problem, "mtu", fmt.Sprintf("raise the link's MTU to %d, or stop the cluster and set mtu = %d", e.config.MTU, mtu),
				"the route to %s carries %d bytes", peer.Address.Addr(), mtu)
		}
	}
	if len(e.findings) == before {
		e.ok("route", "the kernel's route to every node allows %d bytes", e.config.MTU)
	}
}

// routeMTU asks the kernel, and sends nothing.
func routeMTU(peer netip.AddrPort) (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: peer.Addr().As4(), Port: int(peer.Port())}); err != nil {
		return 0, err
	}
	return unix.GetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU)
}

const peerTimeout = 5 * time.Second

// peers returns the names of the nodes that answer on TCP.
func (e *exam) peers(ctx context.Context) (running []string) {
	client, err := admin.NewObserver(e.config)
	if err != nil {
		e.report(Warning, "peers", "put the credentials right first", "they cannot be asked: %v", err)
		return nil
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	peers := admin.Servers(e.config)
	errs := make([]error, len(peers))
	var asking sync.WaitGroup
	for i, peer := range peers {
		asking.Go(func() { _, errs[i] = client.Status(ctx, peer.Name) })
	}
	asking.Wait()
	for i, peer := range peers {
		switch err := errs[i]; {
		case err == nil:
			e.ok("peers", "%s answers", peer.Name)
			running = append(running, peer.Name)
		case errors.Is(err, unix.ECONNREFUSED):
			e.ok("peers", "%s is not running, and its host answers", peer.Name)
		default:
			fix := fmt.Sprintf("check that its host is up and has this cluster's credentials, and let TCP port %d and UDP port %d through",
				peer.Admin.Port(), peer.Address.Port())
			e.report(Problem, "peers", fix, "%s does not answer: %v", peer.Name, err)
		}
	}
	return running
}
