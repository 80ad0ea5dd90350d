package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// firstRelease is the commit of the version that knows only level 1.
const firstRelease = "18653377dbd7ae008a678b5c8ea3ea9efd1bc9ed"

// buildRelease builds the first release from the repository's history, once for each checkout.
func buildRelease(t *testing.T) string {
	root, source := testbed.Root(t), t.TempDir()
	program := filepath.Join(root, "build", "test", "ppaxos-"+firstRelease[:7])
	if _, err := os.Stat(program); err == nil {
		return program
	}
	testbed.MustExec(t, "git", "-C", root, "archive", "--output", source+"/source.tar", firstRelease)
	testbed.MustExec(t, "tar", "-C", source, "-xf", source+"/source.tar")
	// With empty caches this takes longer than the testbed waits.
	build := exec.CommandContext(t.Context(), "go", "build", "-C", source, "-trimpath", "-pgo=off", "-buildvcs=false", "-o", program+".new", "./cmd/ppaxos")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build the release: %v\n%s", err, output)
	}
	testbed.Must(t, os.Rename(program+".new", program))
	return program
}

// mixedCluster is three hosts, each of which runs either version.
type mixedCluster struct {
	*testbed.Cluster
	t     *testing.T
	hosts [3][]*testbed.Process
}

func (m *mixedCluster) with(program string, args ...string) *testbed.Process {
	return testbed.Start(m.t, program, append([]string{args[0], "--cluster=" + m.File}, args[1:]...)...)
}

func (m *mixedCluster) start(host int, program string, replicaFlags ...string) {
	m.hosts[host] = []*testbed.Process{
		m.with(program, "switch", "--name", fmt.Sprint("switch", host)),
		m.with(program, append([]string{"replica", "--name", fmt.Sprint("replica", host)}, replicaFlags...)...),
	}
}

func (m *mixedCluster) stop(host int) {
	for _, node := range m.hosts[host] {
		if result := node.Stop(); result.Code != 0 {
			m.t.Fatalf("a node of host %d: %s", host, result)
		}
	}
}

// restart does what the deployment guide says for one host.
func (m *mixedCluster) restart(host int, program string) admin.Report {
	m.MustRun("leader", "transfer", fmt.Sprint("switch", (host+1)%3))
	m.stop(host)
	m.start(host, program)
	return awaitReport(m.t, m.Cluster, 0, "healthy")
}

// rebuild empties a host's replica. The others have restarted since the log began, so it needs a checkpoint.
func (m *mixedCluster) rebuild(host int, program string) {
	m.stop(host)
	testbed.Must(m.t, os.RemoveAll(filepath.Join(m.Dir, "data", fmt.Sprint("replica", host))))
	m.start(host, program, "--join")
	m.hosts[host][1].WaitForOutput("fetched a checkpoint")
	awaitReport(m.t, m.Cluster, 0, "healthy")
}

func TestARollingUpgradeFromTheFirstRelease(t *testing.T) {
	t.Parallel()
	current := testbed.Binary(t)
	release := buildRelease(t)
	m := &mixedCluster{Cluster: testbed.NewCluster(t), t: t}
	testbed.MustExec(t, release, "init", "--dir", m.Dir, "--data-dir", "data", "--partitions", "2", "--port", strconv.Itoa(m.BasePort),
		"127.0.0.1", "127.0.0.1", "127.0.0.1")
	for host := range m.hosts {
		m.start(host, release)
	}
	awaitReport(t, m.Cluster, 0, `"level":1`)
	long := strings.Repeat("ab", 2000)
	m.with(release, "kv", "mput", "colour", "ultramarine", "long", long, "visits", "1").MustSucceed()
	oldBackup := filepath.Join(m.Dir, "old.backup")
	m.with(release, "backup", oldBackup).MustSucceed()
	var loads []*testbed.Process
	for _, program := range []string{release, current} {
		loads = append(loads, m.with(program,
			"bench", "--json", "--workload", "put", "--keys", "100", "--rate", "200", "--warmup", "0", "--duration", "10m", "--timeout", "1m"))
	}

	m.restart(0, current)
	report := m.restart(1, current)
	if report.Level != 1 || report.Nodes[0].Version == "" || report.Nodes[2].Version != "" {
		t.Fatalf("with one host of the release left:\n%v", report)
	}
	m.with(release, "kv", "incr", "visits").MustSucceed()
	m.rebuild(2, release)
	// Until the last replica is upgraded, the others can go back.
	m.restart(1, release)
	m.restart(0, release)
	m.with(release, "verify").MustSucceed()
	m.rebuild(0, current)
	m.restart(1, current)
	m.MustRun("verify")

	m.restart(2, current)
	awaitReport(t, m.Cluster, 0, `"level":2`)
	requireText(t, m.with(release, "kv", "incr", "visits").MustSucceed(), "3")
	for _, load := range loads {
		load.Signal(syscall.SIGINT)
		requireCleanBench(t, load.MustSucceed())
	}
	requireText(t, m.with(release, "kv", "get", "long").MustSucceed(), long)
	requireText(t, m.with(release, "status").MustSucceed(), "is healthy")
	requireText(t, m.with(release, "verify").MustSucceed(), "all 3 replicas agree")
	newBackup := filepath.Join(m.Dir, "new.backup")
	m.with(release, "backup", newBackup).MustSucceed()

	m.stop(2)
	if result := m.with(release, "replica", "--name", "replica2").Wait(); result.Code == 0 || !strings.Contains(result.Stderr, "format") {
		t.Errorf("the release on data of level 2: %s", result)
	}
	m.stop(1)
	m.stop(0)
	for backup, visits := range map[string]string{oldBackup: "1", newBackup: "3"} {
		restored := initLocalCluster(t, "--partitions", "2")
		restored.MustRun("restore", backup, "--name", "replica0,replica1,replica2")
		restored.Start()
		requireValue(t, restored, "long", long)
		requireValue(t, restored, "visits", visits)
		restored.KillAll()
	}
}
