package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// requireCheck asks a node for a health check. An empty want is for success.
func (o observer) requireCheck(node, path, want string) {
	o.t.Helper()
	if _, err := o.client.Get(o.t.Context(), node, path); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
		o.t.Errorf("%s of %s: got %v, want %q", path, node, err, want)
	}
}

func TestAFrozenDiskIsNamed(t *testing.T) {
	t.Parallel()
	c := initLocalCluster(t, "--partitions", "1")
	dirs := map[string]string{"replica2": c.Config.Replicas[2].ShardDirs[0], "switch2": c.Config.Switches[2].DataDir}
	for node, dir := range dirs {
		image := filepath.Join(c.Dir, node+".img")
		testbed.Must(t, os.MkdirAll(dir, 0o700))
		testbed.MustExec(t, "mkfs.ext4", "-q", image, "256M")
		testbed.MustExec(t, "mount", "-o", "loop", image, dir)
		unmountAfter(t, dir)
	}
	c.Start()
	o := observe(t, c)
	thaw := func() {
		for _, dir := range dirs {
			testbed.Exec(t, "fsfreeze", "--unfreeze", dir)
		}
	}
	// A process that waits for a frozen disk cannot be killed.
	defer thaw()
	for _, dir := range dirs {
		testbed.MustExec(t, "fsfreeze", "--freeze", dir)
	}
	c.MustRun("kv", "put", "--timeout", "1m", "while", "frozen")

	for node, dir := range dirs {
		hung := "the disk of " + dir + " does not respond"
		o.waitStatus(node, "to notice", func(own admin.NodeStatus) bool { return strings.Contains(own.Fault, hung) })
		awaitReport(t, c, 1, node+": "+hung)
		o.requireCheck(node, "/healthz", hung)
		o.requireCheck(node, "/readyz", hung)
		if o.sum(node, "ppaxos_disk_hung{", dir) != 1 || o.sum(node, "ppaxos_healthy") != 0 {
			t.Errorf("the metrics of %s say that all is well", node)
		}
		requireText(t, c.Log(node), "a disk hangs", hung)
	}
	thaw()
	waitHealed(t, c)
	if o.sum("switch2", "ppaxos_disk_slow_fsyncs_total{") == 0 {
		t.Error("the commit that waited was not counted as slow")
	}
	requireText(t, c.MustRun("verify"), "agree on 1 keys")
	if table := c.Run("status").Stdout; !regexp.MustCompile(`(?m)^replica2 +v\S+ +[\d.]+ \w*B +[\d.]+ \w+B \(\d+%\)`).MatchString(table) {
		t.Errorf("status lacks a version, a size or the free space:\n%s", table)
	}
}

func TestStatusNamesADeafHost(t *testing.T) {
	t.Parallel()
	h := newThreeHosts(t, "--partitions", "1")
	h.startAll()
	h.awaitStatus(0)
	h.firewall("ip daddr 192.0.2.1 ip saddr != 192.0.2.1 ip protocol udp drop")
	said := h.awaitStatus(1, "replica0: receives no packets from replica1, replica2", "switch0: ")
	if strings.Contains(said, "vote log") || strings.Contains(said, "coordinated by switch0") {
		t.Errorf("status believes the deaf coordinator:\n%s", said)
	}
	h.ppaxos("kv", "put", "--timeout", "1m", "still", "serving").MustSucceed()
	h.firewall()
	h.awaitStatus(0)
}
