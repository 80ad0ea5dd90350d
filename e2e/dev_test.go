package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

var devNodes = []string{"leader0", "leader1", "acceptor0", "acceptor1", "acceptor2", "replica0", "replica1", "replica2"}

func requireValue(t *testing.T, c *testbed.Cluster, key, want string) {
	t.Helper()
	if got := c.MustRun("kv", "get", key); got != want+"\n" {
		t.Fatalf("%s is %q, want %q", key, got, want)
	}
}

func requireRefusal(t *testing.T, result testbed.Result, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if result.Code != 2 || !strings.Contains(result.Stderr, fragment) {
			t.Fatalf("want a refusal that says %q, got %s", fragment, result)
		}
	}
}

func TestDevReplicatesWritesIntoRocksDB(t *testing.T) {
	onBothBackEnds(t, func(t *testing.T, io string) {
		c := testbed.StartDev(t, "--io", io)
		if c.Config.Durability != cluster.Sync || c.Config.App != "rocksdb" {
			t.Errorf("the defaults are %s and %s", c.Config.Durability, c.Config.App)
		}
		c.MustRun("kv", "put", "colour", "ultramarine")
		requireValue(t, c, "colour", "ultramarine")
		c.MustRun("kv", "put", "empty", "")
		requireValue(t, c, "empty", "")
		c.MustRun("kv", "incr", "visits")
		c.MustRun("kv", "incr", "visits")
		requireValue(t, c, "visits", "2")
		c.MustRun("kv", "del", "visits")
		if result := c.Run("kv", "get", "visits"); result.Code != 1 || result.Stdout != "" {
			t.Errorf("get of a deleted key: %s", result)
		}
		for _, workload := range [][]string{{"put"}, {"get"}, {"noop", "--batch", "1"}} {
			args := []string{"bench", "--json", "--duration", "300ms", "--warmup", "0s", "--keys", "1000", "--workload"}
			requireCleanBench(t, c.MustRun(append(args, workload...)...))
		}
		c.MustRun("verify")

		c.Dev.Signal(syscall.SIGINT)
		c.Dev.MustSucceed()
		for _, name := range devNodes {
			if syscall.Kill(c.Pid(name), 0) == nil || !strings.Contains(c.Log(name), "stopped") {
				t.Errorf("Ctrl-C did not stop %s cleanly", name)
			}
		}
		partition := cluster.PartitionOf([]byte("colour"), c.Config.Partitions)
		for _, replica := range c.Config.Replicas {
			stores, err := filepath.Glob(filepath.Join(replica.ShardDirs[partition], "store-*"))
			if err != nil || len(stores) != 1 || !strings.HasPrefix(stores[0], filepath.Join(c.Dir, "data", replica.Name)) {
				t.Fatalf("the stores of %s are %v (%v)", replica.Name, stores, err)
			}
			if scan := testbed.MustExec(t, "ldb", "--db="+stores[0], "scan"); !strings.Contains(scan, "colour : ultramarine") {
				t.Errorf("ldb does not show the key in %s", stores[0])
			}
		}
	})
}

func TestDevReusesItsDirectory(t *testing.T) {
	c := testbed.NewCluster(t)
	c.Dir = filepath.Join(c.Dir, "a new directory")
	c.File = filepath.Join(c.Dir, "cluster.toml")
	c.Start("--partitions", "2", "--colocate")
	c.MustRun("kv", "put", "kept", "yes")
	requireRefusal(t, testbed.Run(t, "dev", "--dir", c.Dir), "another `ppaxos dev`")
	requireRefusal(t, c.Run("replica", "--name", "replica0"), "running already")
	c.Dev.Stop()

	requireRefusal(t, testbed.Run(t, "dev", "--dir", c.Dir, "--partitions", "3", "--durability", "wal"),
		"--partitions is 3, but the cluster has 2", "--durability is wal, but the cluster has sync")
	c.BasePort = testbed.FreePorts(t)
	gateway := strconv.Itoa(c.BasePort + testbed.PortBlock - 1)
	c.Start("--io", "dpdk", "--workers", "2", "--resp", "127.0.0.1:"+gateway)
	if got := testbed.MustExec(t, "redis-cli", "-h", "127.0.0.1", "-p", gateway, "GET", "kept"); got != "yes\n" {
		t.Errorf("the gateway returned %q", got)
	}
	if len(c.Config.Switches) != 2 || c.Config.Replicas[0].IO != cluster.DPDK || c.Config.Replicas[0].Workers != 2 {
		t.Errorf("the cluster is now %+v", c.Config)
	}
}

func TestDevAndItsNodesNameWhatIsWrong(t *testing.T) {
	c := testbed.NewCluster(t)
	dev := func(flags ...string) testbed.Result {
		return testbed.Run(t, append([]string{"dev", "--dir", c.Dir, "--base-port", strconv.Itoa(c.BasePort)}, flags...)...)
	}
	requireRefusal(t, dev("--io", "tcp"), "udp|dpdk")
	requireRefusal(t, dev("--partitions", "0"), "above 0")
	requireRefusal(t, dev("--partitions", "65"), "64")
	requireRefusal(t, dev("--ring-size", "100"), "power of two")
	requireRefusal(t, dev("--join", "replica9"), "replica9")

	taken := fmt.Sprintf("127.0.0.1:%d", c.BasePort+2)
	squatter, err := net.ListenPacket("udp4", taken)
	testbed.Must(t, err)
	defer func() { _ = squatter.Close() }()
	requireRefusal(t, dev("--app", "noop"), "acceptor0 ended", taken, "address already in use")
	if left, _ := filepath.Glob(filepath.Join(c.Dir, "run", "*.pid")); len(left) > 0 {
		t.Errorf("a failed start left %v", left)
	}

	requireRefusal(t, c.Run("switch", "--name", "replica0"), "replica0")
	requireRefusal(t, c.Run("replica", "--name", "replica0", "-l", "0"), "-l")
	requireRefusal(t, c.Run("replica", "--name", "replica0", "--", "-l", "0"), "--io dpdk")

	text, err := os.ReadFile(c.File)
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(c.File, []byte(regexp.MustCompile(`(?m)^app = .*`).ReplaceAllString(string(text), `app = "ledger"`)), 0o644))
	requireRefusal(t, c.Run("replica", "--name", "replica0"), `"ledger" with its own program`)
}

func TestDevNeedsNoRoot(t *testing.T) { onBothBackEnds(t, runDevAsNobody) }

func runDevAsNobody(t *testing.T, io string) {
	const nobody = 65534
	home, err := os.MkdirTemp("", "ppaxos-nobody")
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, os.RemoveAll(home)) })
	testbed.Must(t, os.Chown(home, nobody, nobody))
	program := filepath.Join(home, "ppaxos")
	testbed.MustExec(t, "install", "-m", "755", testbed.Binary(t), program)
	start := func(args ...string) *testbed.Process {
		command := exec.Command(program, args...)
		command.Dir = home
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return testbed.StartCommand(t, command)
	}
	dev := start("dev", "--io", io, "--dir", "local", "--base-port", strconv.Itoa(testbed.FreePorts(t)))
	dev.WaitForOutput("ready cluster=")
	start("kv", "put", "user", "nobody", "--cluster", "local/cluster.toml").MustSucceed()
	start("verify", "--cluster", "local/cluster.toml").MustSucceed()
	dev.Signal(syscall.SIGTERM)
	dev.MustSucceed()
}

func TestDevOutlivesTheReaderOfItsOutput(t *testing.T) {
	c := testbed.NewCluster(t)
	script := `exec "$0" dev --dir "$1" --base-port "$2" --app noop --colocate > >(head -n 1; exec <&-; echo closed)`
	dev := testbed.Start(t, "bash", "-c", script, testbed.Binary(t), c.Dir, strconv.Itoa(c.BasePort))
	dev.WaitForOutput("closed")
	pidFile := filepath.Join(c.Dir, "run", "leader1.pid")
	testbed.MustExec(t, "bash", "-c", `kill -9 "$(<"$0")"`, pidFile)
	testbed.Eventually(t, "dev to notice", func() error {
		if _, err := os.Stat(pidFile); err == nil {
			return errors.New("the process id is still there")
		}
		return nil
	})
	dev.Signal(syscall.SIGTERM)
	dev.MustSucceed()
}
