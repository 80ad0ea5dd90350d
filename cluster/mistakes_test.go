package cluster

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestMistakesAreNamedWithLineAndRemedy(t *testing.T) {
	top := func(lines string) string { return strings.Replace(smallest, "id = 7\n\n", "id = 7\n"+lines+"\n", 1) }
	edit := func(old, with string) string { return strings.Replace(smallest, old, with, 1) }
	const p4 = "[[switch]]\nname = 'p'\naddress = ':7402'\ntarget = 'tofino'\n"
	for _, test := range []struct{ text, want string }{
		{"", ": a cluster file starts with the line: version = 1"},
		{edit("version = 1", "version = 2\nnovelty = 1"), ":1: the file has format version 2 and this ppaxos reads 1: upgrade ppaxos"},
		{edit("version = 1", "version = '1'"), `:1: version cannot be "1": write 1, without quotes`},
		{edit(`name = "r"`, ""), ":10: the node has no name"},
		{edit("id = 7", ""), ": the cluster has no id: add id = NUMBER"},
		{top("partitons = 2"), `:3: unknown key "partitons": did you mean partitions?`},
		{smallest + "colour = 2", `:13: unknown key "colour": remove it, or use one of name, address`},
		{smallest + "mtu = 9000", `:13: unknown key "mtu": it belongs to the whole cluster, so move it above the first table`},
		{top("app = 'my app'"), `:3: app is "my app": write "rocksdb", "noop", or your own program's name`},
		{top("id = 8"), ":3: key id is already defined"},
		{top("app = “noop”"), `replace '\u201c' with its plain ASCII form`},
		{top("# Gr\xf6\xdfe"), ":3: this line is not UTF-8: save the file as UTF-8"},
		{top(`partitions = "4"`), `:3: partitions cannot be "4": write a whole number without quotes`},
		{top("partitions = 0"), ":3: partitions cannot be 0: write a whole number without quotes, 1 or more"},
		{top("partitions = 65"), ":3: partitions is 65: choose from 1 to 64"},
		{top("ring_size = 1000"), ":3: ring_size 1000 is not a power of two: use 512 or 1024"},
		{top("mtu = 576"), ":3: mtu is 576: choose from 1280 to 9000"},
		{top("max_value = 1429"), ":3: max_value 1429 does not fit an mtu of 1500: set it to 1428 or less, or raise mtu"},
		{top("max_value = 95"), ":3: max_value is 95: choose from 96 to 1428"},
		{top("max_value = 128") + p4 + "acceptors = 1", ":3: max_value is 128 and a P4 switch holds 96 bytes: set it to 96"},
		{top("encryption = 'required'") + p4 + "acceptors = 1", ":3: a P4 switch reads and rewrites packets, and cannot decrypt or authenticate them"},
		{top("encryption = 'yes'"), `:3: encryption is "yes": choose one of ["off" "optional" "required"]`},
		{top("heartbeat = 10"), `:3: heartbeat cannot be 10: write a time above zero, such as "10ms"`},
		{top(`failure_timeout = "15ms"`), ":3: with failure_timeout 15ms one late heartbeat is a failure: set it to 20ms or more"},
		{top(`durability = "\u001b[2J"`), `:3: durability is "\x1b[2j": choose one of ["sync" "wal"]`},
		{top(`leader_address = ":7500"`), ":3: nothing steers leader_address: set router = true on a switch"},
		{top(`client_networks = ["::1/128"]`), ":3: ::1/128 is not IPv4"},
		{edit(":7401", ":7400"), `:12: address 127.0.0.1:7400 already belongs to "s": choose another port or host`},
		{smallest + `admin = ":7400"`, `:13: admin address 127.0.0.1:7400 already belongs to "s"`},
		{edit(":7401", "0.0.0.0:7401"), ":12: peers cannot send to 0.0.0.0:7401: write one host's IPv4 address"},
		{edit(":7401", "192.0.2.1"), `:12: address cannot be "192.0.2.1": write an IP address and a port`},
		{edit(`address = ":7401"`, ""), `:10: "r" has no address: add one`},
		{edit(`"r"`, `"S"`), `:11: name "S" is already used at ` + filePath + ":5: give each node its own"},
		{edit(`"r"`, `"../r"`), `:11: name "../r" is not usable`},
		{edit("leader = true", ""), ":4: no software leader runs the coordinator: set leader = true"},
		{edit("acceptors = 1", ""), ":4: there are 0 acceptors"},
		{edit("[[replica]]", "[replica]"), ":10: replica is a list of tables: start each with [[replica]]"},
		{smallest + p4, `:13: switch "p" has no role`},
		{smallest + p4 + "acceptors = 2", ":17: a P4 switch holds one acceptor: set acceptors = 1"},
		{smallest + p4 + "router = true\n[[switch.link]]\npeers = ['r']", ":18: the link has no port"},
		{smallest + "workers = 2\nrx_cores = 1\neal = ['-l', '0-1']", ":15: eal gives 2 lcores and rx_cores + tx_cores + workers needs 3: add lcores"},
		{smallest + "shard_dirs = ['a', 'b']", ":13: there are 2 shard_dirs for 4 partitions: list one for each"},
		{smallest + "shard_dirs = ['a', 'b', 'c', './a/']", `:13: directory "/etc/my cluster/a" is already used by "r"`},
		{smallest + "store_memory = 192", `:13: store_memory is 192 bytes: give it a unit, as in "192MiB"`},
		{smallest + "[[replica.port]]\ndevice = 'a'\n[[replica.port]]\ndevice = 'b'\npeers = ['x']", `:17: peer "x" is not in the cluster`},
		{smallest + "[[client]]\nname = 'c'\naddress = '192.0.2.9:1'", `:15: client "c" would not be served: add 192.0.2.9 to client_networks`},
	} {
		_, err := Parse([]byte(test.text), filePath)
		if err == nil {
			t.Errorf("no error, want %q", test.want)
		} else if got := err.Error(); !strings.HasPrefix(got, filePath) || !strings.Contains(got, test.want) || strings.Contains(got, "\n") {
			t.Errorf("got  %s\nwant %s", got, test.want)
		}
	}
}

func TestAllMistakesAreReportedInTheOrderOfTheFile(t *testing.T) {
	_, err := Parse([]byte(smallest+"zebra = 1\nworkers = 'two'\n"), "f")
	if err == nil || !strings.HasPrefix(err.Error(), "f:13: unknown key") || !strings.Contains(err.Error(), "\nf:14: workers") {
		t.Errorf("got %v", err)
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	all := slices.Concat(new(Config).settings(), new(Switch).settings(), new(Replica).settings(), new(Port).settings(), new(Link).settings())
	for _, key := range keysOf(all) {
		if !strings.Contains(string(manual), "`"+key+"`") {
			t.Errorf("docs/configuration.md lacks %s", key)
		}
	}
}
