//go:build cgo

package dpdk

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// floodUntil keeps both rings of a link busy, so that its end falls in the middle of a burst.
func floodUntil(from packet.Transport, to packet.Addr, done func() bool) {
	out, in := make([]packet.Packet, 256), make([]packet.Packet, 512)
	for i := range out {
		out[i] = packet.Packet{Addr: to, Data: make([]byte, 1400)}
	}
	for deadline := poll.Now() + testbed.Patience; !done() && poll.Now() < deadline; {
		from.Senders()[0].Send(out)
		from.Receivers()[0].Receive(in)
	}
}

func openDescriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	testbed.Must(t, err)
	return len(entries)
}

func TestALinkReturnsAfterEitherEndIsKilledUnderLoad(t *testing.T) {
	for survivor, role := range []string{"server", "client"} {
		t.Run("the "+role+" survives", func(t *testing.T) {
			config := newNodes(t, 2)
			join(config, 0, 1, true)
			node, peerAddr := openNode(t, config, survivor, Options{}), packet.AddrFrom(config.Clients[1-survivor].Address)
			port := node.(*transport).ports[0]
			for life := range uint64(3) {
				peer := startEchoNode(t, echoSpec{Cluster: config, Node: 1 - survivor})
				ping(t, node, peerAddr)
				awaitCounter(t, node, "link_connections:port=0", life+1)
				if life == 0 {
					// A child inherits the driver's socket, which then outlives the driver's close.
					testbed.Start(t, "sleep", "600")
				}
				time.AfterFunc(10*time.Millisecond, func() { _ = syscall.Kill(peer.Pid(), syscall.SIGKILL) })
				floodUntil(node, peerAddr, func() bool { return !port.up.Load() })
				peer.Wait()
				awaitCounter(t, node, "gauge_link_up:port=0", 0)
			}
		})
	}
}

func TestManyReconnectionsUnderLoadLeakNothing(t *testing.T) {
	config := newNodes(t, 2)
	join(config, 0, 1, true)
	node, peerAddr := openNode(t, config, 0, Options{}), packet.AddrFrom(config.Clients[1].Address)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		floodUntil(node, peerAddr, func() bool {
			select {
			case <-stop:
				return true
			default:
				return false
			}
		})
	}()
	defer func() { close(stop); <-stopped }()
	before := openDescriptors(t)
	for life := range uint64(25) {
		peer := openNode(t, config, 1, Options{})
		awaitCounter(t, node, "link_connections:port=0", life+1)
		collect(t, peer.Receivers()[0], 100, 64)
		testbed.Must(t, peer.Close())
	}
	testbed.Eventually(t, "the descriptors to be closed", func() error {
		if now := openDescriptors(t); now > before {
			return fmt.Errorf("%d are open, and %d were before", now, before)
		}
		return nil
	})
}

func TestAStoppedPeerBlocksNothing(t *testing.T) {
	config := newNodes(t, 3)
	join(config, 0, 2, true)
	join(config, 1, 2, true)
	stopped := startEchoNode(t, echoSpec{Cluster: config, Node: 0})
	stopped.WaitForOutput("echoing")
	stopped.Signal(syscall.SIGSTOP)
	running := openNode(t, config, 1, Options{})
	serveEcho(t, running, 0)
	node := openNode(t, config, 2, Options{})
	ping(t, node, running.Addr())
	stopped.Signal(syscall.SIGCONT)
	ping(t, node, packet.AddrFrom(config.Clients[0].Address))
}

func TestASocketFileIsReplacedAfterAKill(t *testing.T) {
	t.Chdir(t.TempDir())
	config := newNodes(t, 2)
	for i, role := range []string{"server", "client"} {
		config.Clients[i].Ports = []cluster.Port{{
			Device: "net_memif,socket-abstract=no,socket=link.sock,role=" + role, Peers: []string{config.Clients[1-i].Name},
		}}
	}
	killed := startEchoNode(t, echoSpec{Cluster: config})
	killed.WaitForOutput("echoing")
	killed.Kill()
	server := openNode(t, config, 0, Options{})
	serveEcho(t, server, 0)
	ping(t, openNode(t, config, 1, Options{}), server.Addr())
}

func TestOnlyThePollLoopIsPinned(t *testing.T) {
	cpus, err := rte.AllowedCPUs()
	testbed.Must(t, err)
	if len(cpus) < 2 {
		t.Fatal("pinning shows only with two CPUs or more")
	}
	config := newNodes(t, 2)
	join(config, 0, 1, true)
	// With an lcore on every CPU, EAL puts its interrupt thread on the main lcore's.
	var lcores []string
	for lcore, cpu := range cpus[:min(len(cpus), 128)] {
		lcores = append(lcores, fmt.Sprintf("%d@%d", lcore, cpu))
	}
	config.Clients[0].EAL = append(config.Clients[0].EAL, "--lcores", strings.Join(lcores, ","))
	node := startEchoNode(t, echoSpec{Cluster: config})
	node.WaitForOutput("echoing")
	tasks, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", node.Pid()))
	testbed.Must(t, err)
	var pinned []int
	for _, task := range tasks {
		id, err := strconv.Atoi(filepath.Base(task))
		testbed.Must(t, err)
		var set unix.CPUSet
		if unix.SchedGetaffinity(id, &set) == nil && set.Count() < len(cpus) && set.IsSet(cpus[0]) {
			pinned = append(pinned, id)
		}
	}
	if len(pinned) != 1 || pinned[0] == node.Pid() {
		t.Errorf("threads %v of process %d are pinned to the loop's CPU; want one, and not the first", pinned, node.Pid())
	}
}

func TestAFailedStartSaysWhatToChange(t *testing.T) {
	for name, c := range map[string]struct {
		eal   string
		loops int
		want  string
	}{
		"no hugepages":   {eal: "--huge-dir /nonexistent -m 64", want: "--no-huge"},
		"unknown option": {eal: "--no-huge --frobnicate", want: "correct the EAL arguments"},
		"stray word":     {eal: "--no-huge stray", want: `"stray" is not an EAL command line option`},
		"absent CPU":     {eal: "--no-huge --lcores 0@1000", want: "name only CPUs that this process may use"},
		"too few lcores": {eal: "--no-huge --lcores 0@0", loops: 3, want: "3 poll loops, but the EAL arguments leave it 1 lcores"},
		"little memory":  {eal: "--no-huge -m 4", want: "-m"},
	} {
		t.Run(name, func(t *testing.T) {
			config := newNodes(t, 2)
			join(config, 0, 1, true)
			config.Clients[0].EAL = strings.Fields(c.eal)
			result := startEchoNode(t, echoSpec{Cluster: config, Loops: c.loops}).Wait()
			_, failure, _ := strings.Cut(result.Stdout, "failed:")
			if result.Code != 1 || !strings.Contains(failure, c.want) {
				t.Errorf("want a failure with %q, got %v", c.want, result)
			}
			t.Log(failure)
		})
	}
}

func TestABadPortSaysWhatToChange(t *testing.T) {
	for devices, want := range map[string]string{
		"net_nonesuch0":                         "check the device's name",
		"net_af_packet0,iface=ppaxos-none":      "iface= names an interface",
		"net_af_packet0,iface=lo,framesz=1024":  "framesz= must be from 1598",
		"net_memif0,bsize=512":                  "bsize= must be from 1518",
		"net_memif0,role=boss":                  "role=server or role=client",
		"net_null0 net_null0":                   "two ports have the device",
		"net_memif0,socket=" + longName:         "choose a shorter name",
		sameSocket + " " + sameSocket + ",id=1": "its own socket=",
	} {
		config := newNodes(t, 1)
		for device := range strings.FieldsSeq(devices) {
			config.Clients[0].Ports = append(config.Clients[0].Ports, cluster.Port{Device: device})
		}
		_, err := Open(Options{Cluster: config, Node: &config.Clients[0], EAL: testEAL(t)})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", devices, err, want)
		}
	}
}

var (
	longName   = strings.Repeat("x", 108)
	sameSocket = fmt.Sprint("net_memif,role=server,socket=ppaxos-test-same-", os.Getpid())
)

func TestLaunchRunsEachLoopOnAnLcoreOfItsOwn(t *testing.T) {
	node, _ := linkedPair(t, 1500)
	for range 2 {
		threads, all := make(chan int, testLcores), make(chan struct{})
		loop := func() {
			threads <- unix.Gettid()
			<-all
		}
		done := make(chan error)
		go func() { done <- node.Launch([]func(){loop, loop, loop, loop}) }()
		distinct := map[int]bool{<-threads: true, <-threads: true, <-threads: true, <-threads: true}
		if err := node.Launch([]func(){loop}); err == nil || !strings.Contains(err.Error(), "0 lcores") {
			t.Errorf("a fifth loop gave %v", err)
		}
		close(all)
		testbed.Must(t, <-done)
		if len(distinct) != testLcores {
			t.Errorf("the loops ran on threads %v", distinct)
		}
	}
}
