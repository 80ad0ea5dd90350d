package testbed

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// PortBlock is the number of ports that FreePorts returns.
const PortBlock = 31

// FreePorts returns the first of PortBlock consecutive loopback ports that are free for TCP and UDP.
// They lie below the kernel's ephemeral range, and no other test gets them until this one ends.
func FreePorts(t testing.TB) int {
	t.Helper()
	const lowest, blocks, stride = 10000, 280, PortBlock + 1
	start := rand.IntN(blocks)
	for i := range blocks {
		base := lowest + (start+i)%blocks*stride
		// Listening on the port after the block is what claims it, across processes.
		claim, err := net.Listen("tcp4", loopback(base+PortBlock))
		if err != nil {
			continue
		}
		if blockIsFree(base) {
			t.Cleanup(func() { _ = claim.Close() })
			return base
		}
		Must(t, claim.Close())
	}
	t.Fatal("no block of ports is free")
	return 0
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func blockIsFree(base int) bool {
	for port := base; port < base+PortBlock; port++ {
		if stream, err := net.Listen("tcp4", loopback(port)); err != nil || stream.Close() != nil {
			return false
		}
		if datagram, err := net.ListenPacket("udp4", loopback(port)); err != nil || datagram.Close() != nil {
			return false
		}
	}
	return true
}

// MountTmpfs mounts a file system of size bytes on dir, which it creates. It needs root. Mount before
// starting the processes that use it, so that they end first.
func MountTmpfs(t testing.TB, dir string, size int) {
	t.Helper()
	Must(t, os.MkdirAll(dir, 0o755))
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,mode=755", size)); err != nil {
		t.Fatalf("mount a tmpfs, which needs root: %v", err)
	}
	t.Cleanup(func() { Must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
}

// Netns is a network namespace with its loopback up. Making one needs root.
type Netns struct {
	Name  string
	t     testing.TB
	hosts int
}

var namespaces atomic.Int32

// NewNetns makes a namespace that has no link to the host's network.
func NewNetns(t testing.TB) *Netns {
	t.Helper()
	n := &Netns{Name: fmt.Sprintf("ppaxos-%d-%d", os.Getpid(), namespaces.Add(1)), t: t}
	MustExec(t, "ip", "netns", "add", n.Name)
	t.Cleanup(func() { MustExec(t, "ip", "netns", "delete", n.Name) })
	n.IP("link", "set", "lo", "up")
	return n
}

// IP runs iproute2's ip in the namespace.
func (n *Netns) IP(args ...string) {
	n.t.Helper()
	MustExec(n.t, "ip", append([]string{"-netns", n.Name}, args...)...)
}

// Start starts a program in the namespace. The Process is the program itself, not a wrapper.
func (n *Netns) Start(program string, args ...string) *Process {
	n.t.Helper()
	return Start(n.t, "ip", append([]string{"netns", "exec", n.Name, program}, args...)...)
}

// MustExec runs a program in the namespace, requires exit code 0 and returns its standard output.
func (n *Netns) MustExec(program string, args ...string) string {
	n.t.Helper()
	return n.Start(program, args...).MustSucceed()
}

// Veth joins two namespaces with a link that is up and has no addresses.
func (n *Netns) Veth(device string, peer *Netns, peerDevice string) {
	n.t.Helper()
	n.IP("link", "add", "name", device, "type", "veth", "peer", "name", peerDevice, "netns", peer.Name)
	n.IP("link", "set", "dev", device, "up")
	peer.IP("link", "set", "dev", peerDevice, "up")
}

// AddHost makes a namespace whose eth0 has the given address, such as "10.77.0.1/24", and is plugged
// into the bridge br0 of n. It returns the namespace and the name of its port on the bridge.
func (n *Netns) AddHost(address string) (host *Netns, port string) {
	n.t.Helper()
	if n.hosts == 0 {
		n.IP("link", "add", "name", "br0", "up", "type", "bridge")
	}
	host, port = NewNetns(n.t), fmt.Sprintf("port%d", n.hosts)
	n.hosts++
	n.Veth(port, host, "eth0")
	n.IP("link", "set", "dev", port, "master", "br0")
	host.IP("address", "add", address, "dev", "eth0")
	return host, port
}

// Enter moves the calling goroutine into the namespace for good. Its thread stays locked, so the
// thread ends with the goroutine and nothing else runs there.
func (n *Netns) Enter() error {
	namespace, err := os.Open("/run/netns/" + n.Name)
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	return errors.Join(unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET), namespace.Close())
}

// Do runs open in the namespace, and requires it to succeed. Sockets that it makes stay there.
func (n *Netns) Do(open func() error) {
	n.t.Helper()
	done := make(chan error)
	go func() {
		err := n.Enter()
		if err == nil {
			err = open()
		}
		done <- err
	}()
	Must(n.t, <-done)
}
