package e2e

import (
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// The nodes' host and the client's are joined by a router, so neither's routes show a narrow link.
func TestDoctorNamesTheLargestPacketThatPasses(t *testing.T) {
	dir, binary := t.TempDir(), testbed.Binary(t)
	file := "--cluster=" + dir + "/cluster.toml"
	testbed.MustExec(t, binary, "init", "--dir", dir, "--data-dir", "data", "--partitions", "1", "--client-network", "198.51.100.1", "192.0.2.1")
	server, router, client := testbed.NewNetns(t), testbed.NewNetns(t), testbed.NewNetns(t)
	for network, host := range map[string]*testbed.Netns{"192.0.2.": server, "198.51.100.": client} {
		host.Veth("eth0", router, "to"+network)
		host.IP("address", "add", network+"1/24", "dev", "eth0")
		router.IP("address", "add", network+"254/24", "dev", "to"+network)
		host.IP("route", "add", "default", "via", network+"254")
	}
	router.MustExec("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
	doctor := func(on *testbed.Netns) string { return on.Start(binary, "doctor", file).Wait().String() }
	drop := func(rule string) {
		router.MustExec("nft", "flush ruleset; table ip t { chain f { type filter hook forward priority 0; ip protocol udp "+rule+" drop; }; }")
	}
	requireText(t, doctor(client), "exit code 0", "the way to switch0 is not probed")
	for _, role := range []string{"switch", "replica"} {
		server.Start(binary, role, file, "--name", role+"0").WaitForOutput("serving")
	}
	requireText(t, doctor(server), "packets of 1500 bytes pass between 192.0.2.1 and replica0")
	requireText(t, doctor(client), "exit code 0", "1500 bytes pass between this host and switch0", "1500 bytes pass between this host and replica0")

	drop("ip daddr 192.0.2.1 ip length > 1400")
	requireText(t, doctor(client), "exit code 1", "from this host to switch0 has 1400 bytes", "set mtu = 1400")
	drop("ip saddr 192.0.2.1 ip length > 1333")
	report := doctor(client)
	requireText(t, report, "exit code 1", "from replica0 to this host has 1333 bytes", "set mtu = 1333")
	if strings.Contains(report, "from this host to") {
		t.Errorf("the other direction got the blame:\n%s", report)
	}
	drop("udp dport 7401")
	requireText(t, doctor(client), "replica0 runs, but UDP from this host gets no answer", "let UDP port 7401 through")

	// A kernel that knows of a narrow path sends fragments, which do not count as passing.
	router.MustExec("nft", "flush ruleset")
	server.IP("route", "change", "default", "via", "192.0.2.254", "mtu", "1420")
	requireText(t, doctor(client), "from switch0 to this host has 1420 bytes")
	router.IP("route", "add", "192.0.2.1", "dev", "to192.0.2.", "mtu", "lock", "1300")
	requireText(t, doctor(client), "from this host to switch0 has 1300 bytes")
}
