//go:build cgo

package dpdk

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/dpdk/internal/rte"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// echoVariable makes the test binary a node that sends every packet back, configured by its value.
const echoVariable = "PPAXOS_TEST_ECHO"

// testLcores is what EAL gets in the test process, where it starts only once.
const testLcores = 4

type echoSpec struct {
	Cluster *cluster.Config
	Node    int
	Loops   int
}

func TestMain(m *testing.M) {
	if spec := os.Getenv(echoVariable); spec != "" {
		fmt.Println("failed:", runEchoNode(spec))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func runEchoNode(text string) error {
	var spec echoSpec
	if err := json.Unmarshal([]byte(text), &spec); err != nil {
		return err
	}
	node := &spec.Cluster.Clients[spec.Node]
	transport, err := Open(Options{Cluster: spec.Cluster, Node: node, Loops: spec.Loops, Log: zap.NewExample()})
	if err != nil {
		return err
	}
	return transport.Launch([]func(){func() {
		fmt.Println("echoing")
		echo(transport.Receivers()[0], transport.Senders()[0], new(atomic.Bool))
	}})
}

func echo(receiver packet.Receiver, sender packet.Sender, stop *atomic.Bool) {
	burst := make([]packet.Packet, 256)
	poll.Run(receiver, false, stop, func(time.Duration) (bool, time.Duration) {
		count := receiver.Receive(burst)
		sender.Send(burst[:count])
		return count > 0, poll.Never
	})
}

func startEchoNode(t testing.TB, spec echoSpec) *testbed.Process {
	text, err := json.Marshal(spec)
	testbed.Must(t, err)
	self, err := os.Executable()
	testbed.Must(t, err)
	command := exec.Command(self)
	command.Env = append(os.Environ(), echoVariable+"="+string(text))
	return testbed.StartCommand(t, command)
}

// newNodes makes a cluster of unconnected nodes n0, n1 and so on, on free loopback ports.
func newNodes(t testing.TB, count int) *cluster.Config {
	config, base := &cluster.Config{MTU: 1500}, testbed.FreePorts(t)
	for i := range count {
		config.Clients = append(config.Clients, cluster.Node{
			Name: fmt.Sprint("n", i), EAL: []string{"--no-huge", "-m", "64"},
			Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(base+i)),
		})
	}
	return config
}

var linksMade atomic.Uint32

// join links two nodes by memif. Unless pointToPoint, the ports name no peers and so use ARP.
func join(config *cluster.Config, server, client int, pointToPoint bool) {
	socket := fmt.Sprintf("ppaxos-test-%d-%d", os.Getpid(), linksMade.Add(1))
	add := func(node, peer int, role string) {
		port := cluster.Port{Device: "net_memif,rsize=11,role=" + role + ",socket=" + socket}
		if pointToPoint {
			port.Peers = []string{config.Clients[peer].Name}
		}
		config.Clients[node].Ports = append(config.Clients[node].Ports, port)
	}
	add(server, client, "server")
	add(client, server, "client")
}

func testEAL(t testing.TB) []string {
	cpus, err := rte.AllowedCPUs()
	testbed.Must(t, err)
	list := strings.ReplaceAll(strings.Trim(fmt.Sprint(cpus), "[]"), " ", ",")
	return []string{"--no-huge", "-m", "256", "--lcores", fmt.Sprintf("(0-%d)@(%s)", testLcores-1, list)}
}

// openNode opens a node in this process until the test ends.
func openNode(t testing.TB, config *cluster.Config, node int, options Options) packet.Transport {
	t.Helper()
	options.Cluster, options.EAL = config, testEAL(t)
	if options.Node == nil {
		options.Node = &config.Clients[node]
	}
	transport, err := Open(options)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, transport.Close()) })
	return transport
}

// serveEcho answers on a receiver and sender of the transport until the test ends.
func serveEcho(t testing.TB, transport packet.Transport, queue int) {
	var stop atomic.Bool
	done := make(chan error)
	receiver := transport.Receivers()[queue]
	go func() {
		done <- transport.Launch([]func(){func() { echo(receiver, transport.Senders()[queue], &stop) }})
	}()
	t.Cleanup(func() {
		stop.Store(true)
		receiver.Wake()
		testbed.Must(t, <-done)
	})
}

var probesSent atomic.Uint64

// ping repeats a probe until it comes back from the address. Links keep order, so whatever was sent
// before has been received by then.
func ping(t testing.TB, from packet.Transport, to packet.Addr) {
	t.Helper()
	receiver, burst := from.Receivers()[0], make([]packet.Packet, 64)
	testbed.Eventually(t, "an echo from "+to.String(), func() error {
		probe := fmt.Append(nil, "probe ", probesSent.Add(1))
		from.Senders()[0].Send([]packet.Packet{{Addr: to, Data: probe}})
		for deadline := poll.Now() + 300*time.Millisecond; poll.Now() < deadline; {
			for _, in := range burst[:receiver.Receive(burst)] {
				if in.Addr == to && bytes.Equal(in.Data, probe) {
					return nil
				}
			}
			receiver.Wait(time.Millisecond)
		}
		return fmt.Errorf("no answer; counters: %v", from.Counters())
	})
}

// collect returns copies of the next count packets. It relies on Wait being woken.
func collect(t testing.TB, receiver packet.Receiver, count, burstSize int) (got []packet.Packet) {
	t.Helper()
	burst := make([]packet.Packet, burstSize)
	for deadline := poll.Now() + testbed.Patience; len(got) < count; {
		if poll.Now() > deadline {
			t.Fatalf("received %d of %d packets", len(got), count)
		}
		received := receiver.Receive(burst)
		for _, in := range burst[:received] {
			got = append(got, packet.Packet{Addr: in.Addr, Data: bytes.Clone(in.Data)})
		}
		if received == 0 {
			receiver.Wait(time.Second)
		}
	}
	return got
}

func awaitCounter(t testing.TB, transport packet.Transport, name string, want uint64) {
	t.Helper()
	testbed.Eventually(t, name, func() error {
		if got, ok := transport.Counters()[name]; !ok || got != want {
			return errors.New(fmt.Sprint("it is ", got, ", not ", want))
		}
		return nil
	})
}
