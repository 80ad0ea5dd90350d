package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// vethCluster is a switch and a replica on DPDK. They share one namespace, whose kernel has no
// address on their interfaces, so only their own ARP and framing can reach a client.
type vethCluster struct {
	t       *testing.T
	servers *testbed.Netns
	config  *cluster.Config
	file    string
	nodes   map[string]*testbed.Process
}

func newVethCluster(t *testing.T) *vethCluster {
	node := func(name string, host byte) cluster.Node {
		return cluster.Node{
			Name: name, IO: cluster.DPDK, EAL: []string{"--no-huge", "-m", "128"},
			Address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 77, 0, host}), 7400),
			Admin:   netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), 7400+uint16(host)),
		}
	}
	dir := t.TempDir()
	return &vethCluster{
		t: t, servers: testbed.NewNetns(t), file: filepath.Join(dir, "cluster.toml"), nodes: map[string]*testbed.Process{},
		config: &cluster.Config{
			ID: 77, Partitions: 1, Durability: cluster.WAL, Credentials: filepath.Join(dir, "credentials"),
			ClientNetworks: []netip.Prefix{netip.MustParsePrefix("10.76.0.0/15")},
			Switches:       []cluster.Switch{{Node: node("switch", 1), Leader: true, Acceptors: 3, DataDir: filepath.Join(dir, "switch")}},
			Replicas:       []cluster.Replica{{Node: node("replica", 2), DataDir: filepath.Join(dir, "replica")}},
		},
	}
}

// plug gives a node a port on a new veth, and returns the port and the name of the far end, which is in peer.
func (v *vethCluster) plug(node *cluster.Node, driver string, peer *testbed.Netns) (port *cluster.Port, farEnd string) {
	device := fmt.Sprint(node.Name, len(node.Ports))
	farEnd = "to-" + device
	v.servers.Veth(device, peer, farEnd)
	node.Ports = append(node.Ports, cluster.Port{Device: fmt.Sprintf("net_%s%d,iface=%s", driver, len(node.Ports), device)})
	return &node.Ports[len(node.Ports)-1], farEnd
}

// plugAllInto puts every node on the bridge of lan, which must have a host already.
func (v *vethCluster) plugAllInto(lan *testbed.Netns, driver string) {
	for _, node := range v.config.Nodes() {
		_, farEnd := v.plug(node, driver, lan)
		lan.IP("link", "set", "dev", farEnd, "master", "br0")
	}
}

func (v *vethCluster) writeFile() {
	testbed.Must(v.t, v.config.Complete())
	testbed.Must(v.t, credentials.Generate(v.config.Credentials, v.config))
	text, err := v.config.Marshal(filepath.Dir(v.file))
	testbed.Must(v.t, err)
	testbed.Must(v.t, os.WriteFile(v.file, text, 0o600))
}

func (v *vethCluster) start() {
	v.writeFile()
	v.startNode("switch")
	v.startNode("replica")
}

// startNode relies on each node being named after its command.
func (v *vethCluster) startNode(name string) {
	v.nodes[name] = v.servers.Start(testbed.Binary(v.t), name, "--cluster", v.file, "--name", name)
	v.nodes[name].WaitForOutput("serving")
}

func (v *vethCluster) run(on *testbed.Netns, args ...string) string {
	v.t.Helper()
	return on.MustExec(testbed.Binary(v.t), append(args, "--cluster", v.file)...)
}

// roundTrip stores and reads a value that takes several full-sized frames and one of odd length.
func (v *vethCluster) roundTrip(client *testbed.Netns, key string) {
	v.t.Helper()
	value := key + strings.Repeat("0123456789", 700)
	v.run(client, "kv", "put", key, value, "--timeout", testbed.Patience.String())
	if got := v.run(client, "kv", "get", key, "--timeout", testbed.Patience.String()); got != value+"\n" {
		v.t.Fatalf("%s came back as %d bytes: %.40q", key, len(got), got)
	}
}

// requireGoodChecksums asks the client's kernel, which checks every packet from a DPDK port.
func requireGoodChecksums(t *testing.T, client *testbed.Netns) {
	t.Helper()
	var counts struct{ Kernel map[string]int }
	testbed.Must(t, json.Unmarshal([]byte(client.MustExec("nstat", "--ignore", "--noupdate", "--zeros", "--json")), &counts))
	if k := counts.Kernel; k["UdpInDatagrams"] == 0 || k["UdpInCsumErrors"]+k["IpInHdrErrors"]+k["IpExtInTruncatedPkts"] > 0 {
		t.Errorf("the client's kernel counted %v", k)
	}
}

func onKernelDrivers(t *testing.T, test func(t *testing.T, driver string)) {
	for _, driver := range []string{"af_packet", "af_xdp"} {
		t.Run(driver, func(t *testing.T) { test(t, driver) })
	}
}

func TestAKernelClientUsesDPDKNodesOverVeth(t *testing.T) {
	onKernelDrivers(t, func(t *testing.T, driver string) {
		lan, v := testbed.NewNetns(t), newVethCluster(t)
		client, _ := lan.AddHost("10.77.0.100/24")
		v.plugAllInto(lan, driver)
		v.start()
		for _, offload := range []string{"on", "off"} {
			client.MustExec("ethtool", "--offload", "eth0", "tx", offload, "rx", offload)
			v.roundTrip(client, "offload-"+offload)
			requireCleanBench(t, v.run(client, "bench", "--json", "--io", "udp", "--duration", "200ms", "--warmup", "0s",
				"--in-flight", "64", "--batch", "1"))
		}
		requireGoodChecksums(t, client)

		// The client and the replica hold the old Ethernet address, until the gratuitous ARP.
		const newMAC = "02:00:00:00:77:01"
		v.nodes["switch"].Kill()
		v.servers.IP("link", "set", "dev", "switch0", "address", newMAC)
		v.startNode("switch")
		testbed.Eventually(t, "the client to learn the new address", func() error {
			if entry := client.MustExec("ip", "neighbour", "show", "10.77.0.1"); !strings.Contains(entry, newMAC) {
				return fmt.Errorf("it has %s", entry)
			}
			return nil
		})
		v.roundTrip(client, "restarted")
		for _, node := range v.nodes {
			node.Stop()
			node.MustSucceed()
		}
	})
}

// DPDK derives the id of a port's fanout group from the pid and the interface's index.
func TestAnAFPacketPortStartsWhenTheDriversFanoutGroupIsTaken(t *testing.T) {
	lan, v := testbed.NewNetns(t), newVethCluster(t)
	lan.AddHost("10.77.0.100/24")
	v.plugAllInto(lan, "af_packet")
	v.writeFile()
	node := v.servers.Start("sh", "-c", `cat /sys/class/net/switch0/ifindex; kill -STOP $$; exec "$@"`, "sh",
		testbed.Binary(t), "switch", "--cluster", v.file, "--name", "switch")
	node.WaitForOutput("\n")
	index, err := strconv.Atoi(strings.TrimSpace(node.Stdout()))
	testbed.Must(t, err)
	rival := openRawSocket(v.servers, "replica0")
	defer func() { testbed.Must(t, rival.Close()) }()
	testbed.Must(t, unix.SetsockoptInt(int(rival.Fd()), unix.SOL_PACKET, unix.PACKET_FANOUT, (node.Pid()^index)&0xffff))
	testbed.Eventually(t, "the switch to start", func() error {
		if node.Signal(unix.SIGCONT); !strings.Contains(node.Stderr(), "serving") {
			return fmt.Errorf("it has logged %q", node.Stderr())
		}
		return nil
	})
}

func TestTaggedFramesAndTheirCapture(t *testing.T) {
	onKernelDrivers(t, func(t *testing.T, driver string) {
		const vlan = 42
		lan, client, v := testbed.NewNetns(t), testbed.NewNetns(t), newVethCluster(t)
		tagger, _ := lan.AddHost("10.78.0.1/32")
		client.Veth("eth0", tagger, "access")
		client.IP("address", "add", "10.77.0.100/24", "dev", "eth0")
		v.plugAllInto(lan, driver)
		for _, node := range v.config.Nodes() {
			node.Ports[0].VLAN = vlan
			if driver == "af_xdp" {
				// With this offload a veth carries the tag beside the frame, where XDP cannot see it.
				lan.MustExec("ethtool", "--offload", "to-"+node.Name+"0", "txvlan", "off")
			}
		}
		capture := filepath.Join(t.TempDir(), "trunk.pcapng")
		stop := startAccessPort(t, tagger, "access", "eth0", vlan, capture)
		v.start()
		v.roundTrip(client, "\x1b[31mtagged")
		requireGoodChecksums(t, client)
		stop()

		listing := testbed.MustExec(t, testbed.Binary(t), "decode", capture)
		for _, want := range []string{
			`10\.77\.0\.100:\d+ > 10\.77\.0\.1:7400 vlan=42 REQUEST cluster=77 .* kind=fragment .*\\x1b\[31mtagged`,
			`10\.77\.0\.2:7400 > 10\.77\.0\.100:\d+ vlan=42 REPLY cluster=77 .* status=done .*0123456789`,
		} {
			if !regexp.MustCompile(want).MatchString(listing) {
				t.Errorf("no line matches %s in:\n%.3000s", want, listing)
			}
		}
		if strings.Contains(listing, "MALFORMED") || strings.Contains(listing, "\x1b") {
			t.Errorf("the listing has a malformed message or a raw escape:\n%.3000q", listing)
		}
	})
}

// The switch has a port for each host, as in a rack, and forwards the replies that pass it. The
// replica has two queues, and a second port through which a router leads to another client.
func TestNodesWithSeveralPortsAndQueues(t *testing.T) {
	v, near, far, router := newVethCluster(t), testbed.NewNetns(t), testbed.NewNetns(t), testbed.NewNetns(t)
	switchNode, replica := &v.config.Switches[0].Node, &v.config.Replicas[0]
	rack := netip.MustParsePrefix("10.77.0.0/24")

	port, nearDevice := v.plug(switchNode, "af_xdp", near)
	port.Network = rack
	near.IP("address", "add", "10.77.0.100/24", "dev", nearDevice)

	port, replicaDevice := v.plug(switchNode, "af_packet", v.servers)
	port.Network = rack
	replica.Ports = []cluster.Port{{Device: "net_af_packet0,qpairs=2,iface=" + replicaDevice, Network: rack}}
	replica.RXCores, replica.TXCores = 2, 1

	for i, node := range []*cluster.Node{switchNode, &replica.Node} {
		gateway := fmt.Sprintf("10.77.%d.254", 1+i)
		port, device := v.plug(node, "af_packet", router)
		port.Network, port.Gateway = netip.MustParsePrefix(gateway+"/24").Masked(), netip.MustParseAddr(gateway)
		router.IP("address", "add", gateway+"/24", "dev", device)
		router.IP("route", "add", node.Address.Addr().String(), "dev", device)
	}
	router.Veth("to-far", far, "eth0")
	router.IP("address", "add", "10.76.0.254/24", "dev", "to-far")
	router.MustExec("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
	far.IP("address", "add", "10.76.0.100/24", "dev", "eth0")
	far.IP("route", "add", "default", "via", "10.76.0.254")

	v.start()
	for name, client := range map[string]*testbed.Netns{"near": near, "far": far} {
		v.roundTrip(client, name)
		requireGoodChecksums(t, client)
	}
}
