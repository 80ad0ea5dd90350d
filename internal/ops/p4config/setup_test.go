package p4config

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

// What the entries do is tested on BMv2, in p4/test.
const file = `
version = 1
id = 7
leader_address = "192.0.2.100:7400"
client_networks = ["198.51.100.0/24"]

[[switch]]
name = "tor"
address = "192.0.2.1:7400"
mac = "02:00:00:00:00:01"
target = "tofino"
leader = true
acceptors = 1
router = true
link = [{port = 132, peers = ["backup"]}, {port = 8, peers = ["r1"]}]

[[switch]]
name = "backup"
address = "192.0.2.2:7400"
mac = "02:00:00:00:00:02"
leader = true

[[replica]]
name = "r1"
address = "192.0.2.3:7400"
mac = "02:00:00:00:00:03"
`

func parse(t *testing.T) *cluster.Config {
	t.Helper()
	config, err := cluster.Parse([]byte(file), "cluster.toml")
	if err != nil {
		t.Fatal(err)
	}
	return config
}

func requireLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, line+"\n") {
			t.Errorf("no line ends with %q in:\n%s", line, text)
		}
	}
}

func TestTofinoScriptSteersToTheFirstLinksPipeAndDrawsItsNonce(t *testing.T) {
	setup, err := New(parse(t), "tor")
	if err != nil {
		t.Fatal(err)
	}
	requireLines(t, setup.Tofino(),
		"make p4-tofino PARTITIONS=4 RING_BITS=12",
		`nonce: int = int.from_bytes(os.urandom(4), "big") or 1`,
		"tasks.add_with_assign_and_sign(12, 0, 0, 0, 0, 33, 0, 12, 0, nonce)",
		"ports.add_with_recirculated(196)", "ports.add_with_home(132)", "ports.add_with_detour(8, 196)",
		"bfrt.pre.node.add(1, 1, [], [196])", "bfrt.pre.mgid.add(1, [1], [False] * 1, [0] * 1)",
		"leaders.add_with_keep(0)", "leaders.add_with_forward(1, 17)",
	)
}

func TestBMv2CommandsHoldTheNonceAndOpenTheEndpointsLast(t *testing.T) {
	config := parse(t)
	config.Switches[0].Target = cluster.BMv2
	setup, err := New(config, "tor")
	if err != nil {
		t.Fatal(err)
	}
	commands := setup.BMv2(0xabcd)
	requireLines(t, commands, "SwitchIngress.node.recirculated 68 =>", "SwitchIngress.node.detour 132 => 68")
	if count := strings.Count(commands, " 0xabcd"); count != 4 {
		t.Errorf("the nonce is in %d entries, want those of ARM, ADMIT, PREPARE and PROBE_LEADER", count)
	}
	if count := strings.Count(commands, "table_set_default"); count != 1 {
		t.Errorf("%d defaults are set, want only that of the identity table", count)
	}
	if !strings.HasSuffix(commands, "SwitchIngress.node.deliver 1 0xc0000264 0x1ce8 =>\n") {
		t.Errorf("the reserved address does not come last:\n%s", commands)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(c *cluster.Config, tor *cluster.Switch){
		"tor":                          func(_ *cluster.Config, s *cluster.Switch) { s.Name = "other" },
		"is a software switch":         func(_ *cluster.Config, s *cluster.Switch) { s.Target = cluster.Software },
		"has no Ethernet address":      func(_ *cluster.Config, s *cluster.Switch) { s.MAC = "" },
		"has no ports":                 func(_ *cluster.Config, s *cluster.Switch) { s.Links = nil },
		"port 196 is internal":         func(_ *cluster.Config, s *cluster.Switch) { s.Links[1].Port = 196 },
		"port 132 has two links":       func(_ *cluster.Config, s *cluster.Switch) { s.Links[1].Port = 132 },
		"its own peer":                 func(_ *cluster.Config, s *cluster.Switch) { s.Links[1].Peers[0] = "tor" },
		"peer at ports 132 and 8":      func(_ *cluster.Config, s *cluster.Switch) { s.Links[1].Peers[0] = "backup" },
		"r1, which no link reaches":    func(_ *cluster.Config, s *cluster.Switch) { s.Links[1].Peers = nil },
		"set mac on backup":            func(c *cluster.Config, _ *cluster.Switch) { c.Switches[1].MAC = "" },
		"of r1 is also in use":         func(c *cluster.Config, _ *cluster.Switch) { c.Replicas[0].MAC = c.Switches[1].MAC },
		"256 client_networks, not 257": func(c *cluster.Config, _ *cluster.Switch) { c.ClientNetworks = make([]netip.Prefix, 257) },
	} {
		config := parse(t)
		spoil(config, &config.Switches[0])
		if _, err := New(config, "tor"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
