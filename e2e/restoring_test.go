package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

func TestReplicasFromDifferentBackupsDoNotForm(t *testing.T) {
	t.Parallel()
	old := testbed.StartDev(t, "--colocate", "--partitions", "1")
	for _, day := range []string{"monday", "tuesday"} {
		old.MustRun("kv", "put", "day", day)
		old.MustRun("backup", filepath.Join(old.Dir, day))
	}
	old.KillAll()
	c := initLocalCluster(t, "--partitions", "1")
	c.MustRun("restore", filepath.Join(old.Dir, "monday"), "--name", "replica0")
	c.MustRun("restore", filepath.Join(old.Dir, "tuesday"), "--name", "replica1,replica2")
	nodes := map[string]*testbed.Process{}
	for _, node := range admin.Servers(c.Config) {
		nodes[node.Name] = c.Background(strings.TrimRight(node.Name, "012"), "--name", node.Name)
	}
	awaitReport(t, c, 2, "were restored from different backups")
	if result := c.Run("kv", "get", "--timeout", "500ms", "day"); result.Code == 0 {
		t.Fatalf("the cluster answered: %s", result)
	}

	nodes["replica0"].Stop()
	testbed.Must(t, os.RemoveAll(c.Config.Replicas[0].DataDir))
	c.MustRun("restore", filepath.Join(old.Dir, "tuesday"), "--name", "replica0")
	c.Background("replica", "--name", "replica0")
	waitHealed(t, c)
	requireValue(t, c, "day", "tuesday")
	c.MustRun("verify")
}

// Only one replica has the backup, and the cluster cannot form until another has fetched it.
func TestATransferOutlivesItsEpochAndItsConnection(t *testing.T) {
	t.Parallel()
	const values = 8
	old := testbed.StartDev(t, "--colocate", "--partitions", "1", "--durability", "wal")
	writer, err := proposer.Dial(old.Config)
	testbed.Must(t, err)
	for i := range values {
		testbed.Must(t, kv.New(writer).Put(t.Context(), fmt.Sprint(i), make([]byte, 768<<10)))
	}
	testbed.Must(t, writer.Close())
	backup := filepath.Join(old.Dir, "backup")
	old.MustRun("backup", backup)
	old.KillAll()

	h := newThreeHosts(t, "--partitions", "1")
	h.ppaxos("restore", backup, "--name", "replica0").MustSucceed()
	h.net.IP("link", "set", "lo", "mtu", "1500", "gso_max_size", "8000")
	const slowly = "ip saddr 192.0.2.1 tcp sport 7401 ip length > 1400 limit rate over 200 kbytes/second drop"
	h.firewall(slowly)
	h.startAll()
	receiver := h.nodes["replica1"]
	receiver.WaitForOutput("receiving a checkpoint")
	before := len(receiver.Stderr())
	logged := func(text string) {
		testbed.Eventually(t, "replica1 to log "+text, func() error {
			if since := receiver.Stderr()[before:]; !strings.Contains(since, text) {
				return errors.New(since)
			}
			return nil
		})
	}

	said := h.awaitStatus(2, "coordinated by switch", "received from replica0: ", " of about ")
	coordinator := h.nodes[regexp.MustCompile(`coordinated by (\w+)`).FindStringSubmatch(said)[1]]
	coordinator.Signal(syscall.SIGSTOP)
	logged("sealing")
	coordinator.Signal(syscall.SIGCONT)
	// This resets the connections that exist, and lets new ones through.
	ports := regexp.MustCompile(`:(\d+) +192\.0\.2\.1:7401`).FindAllStringSubmatch(h.net.MustExec("ss", "-Htn", "dst", "192.0.2.1:7401"), -1)
	var resets []string
	for _, port := range ports {
		resets = append(resets, "tcp sport "+port[1]+" tcp dport 7401 reject with tcp reset")
	}
	h.firewall(resets...)

	logged("fetched a checkpoint")
	if since := receiver.Stderr()[before:]; !strings.Contains(since, "resumed a checkpoint") || strings.Contains(since, "could not fetch") {
		t.Errorf("the transfer did not go on where it was:\n%s", since)
	}
	h.awaitStatus(0)
	requireText(t, h.ppaxos("verify").MustSucceed(), fmt.Sprintf("agree on %d keys", values))
}
