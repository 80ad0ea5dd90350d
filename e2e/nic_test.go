package e2e

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// requirePong pings an address with a full-sized packet.
func requirePong(t *testing.T, from *testbed.Netns, ip string) {
	t.Helper()
	var socket net.Conn
	from.Do(func() (err error) {
		socket, err = net.Dial("ip4:icmp", ip)
		return err
	})
	defer func() { testbed.Must(t, socket.Close()) }()
	request, payload := gopacket.NewSerializeBuffer(), bytes.Repeat([]byte("ping"), 368)
	testbed.Must(t, gopacket.SerializeLayers(request, gopacket.SerializeOptions{ComputeChecksums: true},
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0)}, gopacket.Payload(payload)))
	testbed.Eventually(t, ip+" to answer a ping", func() error {
		_, err := socket.Write(request.Bytes())
		testbed.Must(t, err)
		testbed.Must(t, socket.SetReadDeadline(time.Now().Add(time.Second)))
		answer := make([]byte, 2048)
		size, err := socket.Read(answer)
		if err == nil && (answer[20] != layers.ICMPv4TypeEchoReply || !bytes.HasSuffix(answer[:size], payload)) {
			t.Fatalf("the answer is %x", answer[:size])
		}
		return err
	})
}

// DPDK's tap driver offers checksum offload, and the client's kernel checks its results. The
// replica uses it, and the switch is told not to.
func TestADeviceWithChecksumOffloadServesAndAnswersPingAndDoctor(t *testing.T) {
	v := newVethCluster(t)
	client, _ := v.servers.AddHost("10.77.0.100/24")
	for i, node := range v.config.Nodes() {
		node.Ports = []cluster.Port{{Device: fmt.Sprintf("net_tap0,iface=%s0,mac=02:00:00:00:77:0%d", node.Name, i)}}
	}
	v.config.Switches[0].Ports[0].SoftwareChecksums = true
	v.start()
	for i, node := range v.config.Nodes() {
		// The kernel's end starts with the address of DPDK's, and a bridge would keep its frames.
		v.servers.IP("link", "set", "dev", node.Name+"0", "address", fmt.Sprintf("02:00:00:00:78:0%d", i), "master", "br0")
	}
	v.roundTrip(client, "offloaded")
	requireGoodChecksums(t, client)
	for offloads, node := range v.config.Nodes() {
		metrics := v.servers.MustExec("curl", "--silent", "--cacert", v.config.Credentials+"/ca.crt",
			"--cert", v.config.Credentials+"/monitor.pem", fmt.Sprintf("https://%s/metrics", node.Admin))
		requireText(t, metrics, fmt.Sprint(`rx_checksum_offload{port="0"} `, offloads), fmt.Sprint(`tx_checksum_offload{port="0"} `, offloads))
	}
	requirePong(t, client, "10.77.0.2")
	// The admin addresses are on loopback, so doctor takes the nodes for its own.
	requireText(t, client.Start(testbed.Binary(t), "doctor", "--cluster", v.file).Wait().String(),
		"1500 bytes pass between this host and switch", "1500 bytes pass between this host and replica")
}

// setpriv does for the node what systemd does for User= and AmbientCapabilities=.
func TestThePackagedCapabilitiesAreEnoughForTheKernelDrivers(t *testing.T) {
	onKernelDrivers(t, func(t *testing.T, driver string) {
		file := map[string]string{"af_packet": "dpdk-capabilities.conf", "af_xdp": "xdp-capabilities.conf"}[driver]
		dropIn, err := os.ReadFile(filepath.Join(testbed.Root(t), "packaging/systemd", file))
		testbed.Must(t, err)
		granted := "-all"
		for _, name := range regexp.MustCompile(`CAP_(\w+)`).FindAllSubmatch(dropIn, -1) {
			granted += ",+" + strings.ToLower(string(name[1]))
		}
		lan, v := testbed.NewNetns(t), newVethCluster(t)
		client, _ := lan.AddHost("10.77.0.100/24")
		v.plugAllInto(lan, driver)
		v.config.Switches[0].MAC = "02:00:00:00:77:01"
		v.writeFile()
		dir := filepath.Dir(v.file)
		testbed.MustExec(t, "cp", testbed.Binary(t), dir)
		testbed.MustExec(t, "chown", "--recursive", "nobody", filepath.Dir(dir))
		start := func(capabilities string) *testbed.Process {
			return v.servers.Start("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "--no-new-privs",
				"--inh-caps="+capabilities, "--ambient-caps="+capabilities, dir+"/ppaxos", "switch", "--cluster", v.file, "--name", "switch")
		}
		requireText(t, start("-all").Wait().String(), "exit code 2", file)
		start(granted).WaitForOutput("serving")
		requirePong(t, client, "10.77.0.1")
	})
}
