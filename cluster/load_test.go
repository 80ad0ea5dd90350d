package cluster

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const filePath = "/etc/my cluster/cluster.toml"

// smallest has its tables at lines 4 and 10.
const smallest = `version = 1
id = 7

[[switch]]
name = "s"
address = ":7400"
leader = true
acceptors = 1

[[replica]]
name = "r"
address = ":7401"
`

func fullFile(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("testdata/full.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func expectParsed(t *testing.T, text string, want *Config) {
	t.Helper()
	got, err := Parse([]byte(text), filePath)
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	if got.source = nil; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func fullConfig() *Config {
	at, network := netip.MustParseAddrPort, netip.MustParsePrefix
	return &Config{
		ID: 77, App: "noop", Durability: WAL, Partitions: 2, RingSize: 1024, MTU: 9000, MaxValue: 96, MaxSessions: 10,
		FirstInstance: 4294967000, LeaderAddress: at("192.0.2.100:7400"), Credentials: "/etc/my cluster/my keys",
		Encryption:     EncryptionOff,
		ClientNetworks: []netip.Prefix{network("192.0.2.0/24"), network("198.51.100.7/32")},
		Heartbeat:      5 * time.Millisecond, FailureTimeout: time.Second, RetryDelay: 2 * time.Millisecond,
		ScrubInterval: 6 * time.Hour, ScrubRate: 4 << 20,
		Switches: []Switch{{
			Node:   Node{Name: "tor", Address: at("192.0.2.10:7400"), IO: UDP, MAC: "02:00:00:00:00:10"},
			Target: Tofino, Leader: true, Acceptors: 1, Router: true, Links: []Link{{Port: 0, Peers: []string{"backup", "db"}}},
		}, {
			Node:   Node{Name: "backup", Address: at("192.0.2.11:7400"), Admin: at("192.0.2.11:7400"), IO: UDP},
			Target: Software, Leader: true, Acceptors: 2, DataDir: "/var/lib/votes",
		}},
		Replicas: []Replica{{
			Node: Node{
				Name: "db", Address: at("192.0.2.12:7401"), Admin: at("198.51.100.12:9000"), IO: DPDK,
				BusyPoll: true, KernelSocket: true, Pprof: true, EAL: []string{"-l", "2-5"},
				Ports: []Port{{Device: "0000:3b:00.0", VLAN: 12, Network: network("192.0.2.0/24"), Gateway: netip.MustParseAddr("192.0.2.1")}},
			},
			DataDir: "/etc/my cluster/données/db 1", ShardDirs: []string{"/mnt/a b", "/etc/my cluster/shards/1"},
			RXCores: 1, TXCores: 1, Workers: 2, StoreMemory: 2 << 30,
		}},
		Clients: []Node{{Name: "load", Address: at("192.0.2.13:7402"), IO: DPDK, Ports: []Port{{Device: "net_memif0", Peers: []string{"db"}}}}},
	}
}

func defaultConfig() *Config {
	const data = "/etc/my cluster/data/"
	s, r := netip.MustParseAddrPort("127.0.0.1:7400"), netip.MustParseAddrPort("127.0.0.1:7401")
	return &Config{
		ID: 7, App: "rocksdb", Durability: Sync, Partitions: 4, RingSize: 16384, MTU: 1500, MaxValue: 1428, MaxSessions: 1024,
		ClientNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, Credentials: "/etc/my cluster/credentials",
		Heartbeat: 10 * time.Millisecond, FailureTimeout: 40 * time.Millisecond, RetryDelay: 10 * time.Millisecond,
		Switches: []Switch{{Node: Node{Name: "s", Address: s, Admin: s, IO: UDP}, Target: Software, Leader: true, Acceptors: 1, DataDir: data + "s"}},
		Replicas: []Replica{{
			Node: Node{Name: "r", Address: r, Admin: r, IO: UDP}, DataDir: data + "r", Workers: 1, StoreMemory: 192 << 20,
			ShardDirs: []string{data + "r/shard0", data + "r/shard1", data + "r/shard2", data + "r/shard3"},
		}},
	}
}

func TestEveryKeyIsRead(t *testing.T) { expectParsed(t, fullFile(t), fullConfig()) }

func TestDefaults(t *testing.T) {
	expectParsed(t, smallest, defaultConfig())
	withP4, err := Parse([]byte(smallest+"[[switch]]\nname = 'p'\naddress = ':7402'\ntarget = 'bmv2'\nacceptors = 1\n"), filePath)
	if err != nil || withP4.MaxValue != 96 || withP4.RingSize != 4096 {
		t.Errorf("with a P4 switch: %+v, %v", withP4, err)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	clean := fullFile(t)
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	encoded := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(windows)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, text := range map[string]string{
		"CRLF":                 windows,
		"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
		"BOM":                  "\ufeff" + clean,
		"DOS end mark":         windows + "\x1a",
		"no final line feed":   strings.TrimSpace(clean),
		"UTF-16LE":             encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":             encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE without BOM": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE without BOM": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32LE":             encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"capitals and spaces":  strings.NewReplacer(`"wal"`, `" WAL"`, `"noop"`, `"Noop"`, `"2GiB"`, `"2 gib"`, `"5ms"`, `"5 ms"`).Replace(clean),
	} {
		t.Run(name, func(t *testing.T) { expectParsed(t, text, fullConfig()) })
	}
}

func TestMarshalReadsBackTheSame(t *testing.T) {
	noClients := defaultConfig()
	noClients.ClientNetworks = []netip.Prefix{}
	for _, config := range []*Config{fullConfig(), defaultConfig(), noClients} {
		config.Switches[len(config.Switches)-1].DataDir = "/it's a \"dir\"\\\n[[replica]]"
		text, err := config.Marshal(filepath.Dir(filePath))
		if err != nil {
			t.Fatal(err)
		}
		if strings.Contains(string(text), "my cluster") {
			t.Errorf("a path under the file's directory is not relative:\n%s", text)
		}
		expectParsed(t, string(text), config)
	}
}

func TestCompleteChangesNothingTheSecondTime(t *testing.T) {
	config := fullConfig()
	if err := config.Complete(); err != nil || !reflect.DeepEqual(config, fullConfig()) {
		t.Errorf("got %+v, %v", config, err)
	}
	config.Replicas[0].Workers = -1
	if err := config.Complete(); err == nil || !strings.Contains(err.Error(), "replica.0.workers: workers is -1") {
		t.Errorf("got %v", err)
	}
}

func TestLoadStartsRelativePathsAtTheFile(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "c.toml"), []byte(smallest), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Chdir(filepath.Dir(dir))
	config, err := Load(filepath.Join(filepath.Base(dir), "c.toml"))
	if err != nil || config.Replicas[0].DataDir != filepath.Join(dir, "data", "r") {
		t.Errorf("got %+v, %v", config, err)
	}
	if _, err := config.Replica("s"); err == nil || !strings.Contains(err.Error(), "choose from r") {
		t.Errorf("looking up a switch as a replica: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(smallest))
	f.Add([]byte(fullFile(f)))
	f.Add([]byte("version = 1\nswitch = [{name = 's', port = [{vlan = 9999}]}]\n\"\\u001b\" = 1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		config, err := Parse(data, filePath)
		if err != nil {
			if !strings.HasPrefix(err.Error(), filePath) || strings.ContainsAny(err.Error(), "\x1b\x00\r") {
				t.Fatalf("the error lacks its file or is not plain text: %q", err)
			}
			return
		}
		text, err := config.Marshal(filepath.Dir(filePath))
		if err == nil {
			_, err = Parse(text, filePath)
		}
		if err != nil {
			t.Fatalf("%v\nin:\n%s", err, text)
		}
	})
}
