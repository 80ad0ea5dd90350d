package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestAnEncryptedClusterServesAndRecovers(t *testing.T) {
	onBothBackEnds(t, func(t *testing.T, io string) {
		c := testbed.StartDev(t, "--encrypt", "--io", io, "--router", "--partitions", "2", "--durability", "wal",
			"--rx-cores", "2", "--tx-cores", "2", "--workers", "2")
		long := strings.Repeat("0123456789", 10_000)
		c.MustRun("kv", "put", "long", long)
		requireValue(t, c, "long", long)
		for _, node := range []string{"leader0", "replica0"} {
			c.Kill(node)
			requireValue(t, c, "long", long)
			c.StartNode(node)
			waitHealed(t, c)
		}
		requireCleanBench(t, c.MustRun("bench", "--json", "--duration", "200ms", "--warmup", "0s", "--in-flight", "64", "--timeout", "1m"))
		c.MustRun("verify")
		nodes := observe(t, c)
		for _, node := range []string{"leader0", "acceptor0", "replica0"} {
			count := func(name string) float64 { return nodes.sum(node, "transport", name) }
			if count("packets_decrypted") == 0 || count("plain_packets")+count("not_encrypted")+count("forged")+count("impostor") > 0 {
				t.Errorf("%s has decrypted %v packets, and met plain, forged or forbidden ones", node, count("packets_decrypted"))
			}
			// The others may have split full-size answers to ECHO.
			if node == "acceptor0" && count("messages_split") > 0 {
				t.Errorf("%s has split votes", node)
			}
			if io == "dpdk" && count("rx_frames") == 0 {
				t.Errorf("%s has received nothing by DPDK", node)
			}
		}
	})
}

// copyBundle takes a bundle as it is now, and returns the copy's cluster file.
func copyBundle(t *testing.T, bundle string) string {
	dir := filepath.Join(t.TempDir(), "bundle")
	testbed.MustExec(t, "cp", "-a", bundle, dir)
	return filepath.Join(dir, "cluster.toml")
}

func TestEncryptionIsTurnedOnAndItsKeysChangedOneHostAtATime(t *testing.T) {
	t.Parallel()
	binary := testbed.Binary(t)
	m := &mixedCluster{Cluster: testbed.NewCluster(t), t: t}
	testbed.MustExec(t, binary, "init", "--dir", m.Dir, "--data-dir", "data", "--partitions", "1", "--durability", "wal",
		"--port", strconv.Itoa(m.BasePort), "127.0.0.1", "127.0.0.1", "127.0.0.1")
	for host := range m.hosts {
		m.start(host, binary)
	}
	awaitReport(t, m.Cluster, 0, "healthy")
	set := func(encryption cluster.Encryption) {
		var err error
		m.Config, err = cluster.Load(m.File)
		testbed.Must(t, err)
		m.Config.Encryption = encryption
		writeClusterFile(t, m.Config, m.File)
		testbed.MustExec(t, binary, "init", "--refresh", "--dir", m.Dir)
	}
	keys := func(args ...string) {
		testbed.MustExec(t, binary, append([]string{"keys", "--dir", m.Dir}, args...)...)
	}
	bundleOf := func(client string) string { return copyBundle(t, filepath.Join(m.Dir, "clients", client)) }
	// The values of a cluster that began plain are too long for one encrypted packet.
	long := strings.Repeat("ab", 3000)
	rollUnderLoadFrom := func(file string) {
		t.Helper()
		load := testbed.Start(t, binary, "bench", "--cluster", file, "--json", "--workload", "put", "--keys", "100", "--rate", "100",
			"--warmup", "0", "--duration", "10m", "--timeout", "1m")
		for host := range m.hosts {
			m.restart(host, binary)
			testbed.MustExec(t, binary, "kv", "--cluster", file, "--timeout", "1m", "put", "long", long)
		}
		load.Signal(syscall.SIGINT)
		requireCleanBench(t, load.MustSucceed())
	}
	requireRefused := func(file, counter string) {
		t.Helper()
		nodes := observe(t, m.Cluster)
		before := nodes.sum("replica2", "ppaxos_drops_total", counter)
		testbed.Eventually(t, "a refusal to be counted as "+counter, func() error {
			result := testbed.Run(t, "kv", "--cluster", file, "--timeout", "500ms", "put", "long", "spoilt")
			if result.Code == 0 {
				t.Fatalf("it was served: %v", result)
			}
			if nodes.sum("replica2", "ppaxos_drops_total", counter) == before || !strings.Contains(result.Stderr, "no key that it takes") {
				return fmt.Errorf("%v", result)
			}
			return nil
		})
	}

	plain := copyBundle(t, filepath.Join(m.Dir, "hosts", "127.0.0.1"))
	set(cluster.EncryptionOptional)
	rollUnderLoadFrom(plain)

	keys("issue", "shop")
	keys("issue", "till")
	optional := bundleOf("shop")
	set(cluster.EncryptionRequired)
	rollUnderLoadFrom(optional)
	requireRefused(plain, "not_encrypted")

	shop, till := bundleOf("shop"), bundleOf("till")
	testbed.MustExec(t, binary, "kv", "--cluster", till, "get", "long")
	keys("revoke", "till")
	keys("rotate")
	rollUnderLoadFrom(shop)
	requireRefused(till, "revoked")

	renewed := bundleOf("shop")
	keys("retire")
	rollUnderLoadFrom(renewed)
	requireRefused(shop, "unknown_key")
	requireValue(t, m.Cluster, "long", long)
	m.MustRun("verify")
}

// capture returns a function that gives the frames that have crossed a namespace's links since.
func capture(t *testing.T, host *testbed.Netns) func() []byte {
	const everyProtocol = unix.ETH_P_ALL << 8 // In network order.
	var socket int
	host.Do(func() (err error) {
		socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, everyProtocol)
		return err
	})
	t.Cleanup(func() { testbed.Must(t, unix.Close(socket)) })
	return func() (frames []byte) {
		for frame := make([]byte, 1<<16); ; {
			size, err := unix.Read(socket, frame)
			if err != nil {
				return frames
			}
			frames = append(frames, frame[:size]...)
		}
	}
}

func TestEncryptedClientsThatAreHardToReach(t *testing.T) {
	l := startLAN(t, 1024, "--encrypt")
	host, _ := l.bridge.AddHost("192.0.2.10/24")
	ppaxos := func(args ...string) *testbed.Process {
		return host.Start(testbed.Binary(t), append([]string{args[0], "--cluster", l.file}, args[1:]...)...)
	}
	captured, value := capture(t, host), strings.Repeat("attack at dawn. ", 200)
	ppaxos("kv", "put", "orders", value).MustSucceed()
	requireText(t, ppaxos("kv", "get", "orders").MustSucceed(), value)
	if frames := captured(); len(frames) < 2*len(value) || bytes.Contains(frames, []byte("attack")) || bytes.Contains(frames, []byte("orders")) {
		t.Errorf("the value can be read in, or is missing from, the %d bytes on the wire", len(frames))
	}

	requireText(t, ppaxos("doctor").Wait().Stdout, `the key of "operator"`, "packets of 1500 bytes pass between this host and replica2")
	filter(host, "filter hook input priority 0", "ip saddr "+lanHost(2)+" ip length > 1400 drop")
	requireText(t, ppaxos("doctor").Wait().Stdout, "the largest packet that passes from replica2 to this host has 1400 bytes")

	filter(host, "filter hook output priority 0", "ip daddr "+lanHost(0)+" drop")
	l.requireServed(l.dial(host), "by way of a relay")

	container, router := l.behindRouter("192.0.2.20")
	filter(router, postrouting, "oif eth0 masquerade")
	contained := l.dial(container)
	l.requireServed(contained, "behind masquerading")
	filter(router, postrouting, "oif eth0 masquerade fully-random")
	router.IP("address", "flush", "dev", "eth0")
	router.IP("address", "add", "192.0.2.21/24", "dev", "eth0")
	l.requireServed(contained, "after a move to another address, with a port for each destination")

	testbed.Must(t, os.Remove(filepath.Join(l.config.Credentials, "client.key")))
	l.requireRefused(host, l.file, "the cluster encrypts its packets", "client.key")
}

// BenchmarkEncryptedAgainstPlain measures both kinds of cluster in turn, so that they meet the same machine.
func BenchmarkEncryptedAgainstPlain(b *testing.B) {
	type figures struct{ throughput, latency float64 }
	measure := func(b *testing.B, into *figures, flags ...string) {
		c := testbed.StartDev(b, append(flags, "--colocate")...)
		defer c.KillAll()
		var report struct {
			OpsPerSec float64               `json:"ops_per_sec"`
			Latency   struct{ P50 float64 } `json:"latency_us"`
		}
		load := func(inFlight string) {
			output := c.MustRun("bench", "--json", "--workload", "put", "--warmup", "500ms", "--duration", "2s", "--in-flight", inFlight)
			testbed.Must(b, json.Unmarshal([]byte(output), &report))
		}
		load("1024")
		into.throughput += report.OpsPerSec
		load("1")
		into.latency += report.Latency.P50
	}
	for _, io := range []string{"udp", "dpdk"} {
		for _, durability := range []string{"sync", "wal"} {
			b.Run(io+"/"+durability, func(b *testing.B) {
				var plain, encrypted figures
				for b.Loop() {
					measure(b, &plain, "--io", io, "--durability", durability)
					measure(b, &encrypted, "--io", io, "--durability", durability, "--encrypt")
				}
				b.ReportMetric(plain.throughput/float64(b.N), "plain-ops/s")
				b.ReportMetric(plain.latency/float64(b.N), "plain-p50-us")
				b.ReportMetric(100*encrypted.throughput/plain.throughput, "%throughput-kept")
				b.ReportMetric(100*(encrypted.latency/plain.latency-1), "%latency-added")
			})
		}
	}
}
