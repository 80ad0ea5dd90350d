package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// changeVotes replaces the content of each file of a switch's vote log. Nil removes the file.
func changeVotes(t *testing.T, dir string, change func(name string, content []byte) []byte) {
	t.Helper()
	for _, name := range []string{"votes.0", "votes.1"} {
		path := filepath.Join(dir, name)
		content, err := os.ReadFile(path)
		testbed.Must(t, err)
		if content = change(name, content); content == nil {
			testbed.Must(t, os.Remove(path))
		} else {
			testbed.Must(t, os.WriteFile(path, content, 0o600))
		}
	}
}

// copyVotes returns a change that puts a vote log's present files back.
func copyVotes(t *testing.T, dir string) func(string, []byte) []byte {
	copies := map[string][]byte{}
	for _, name := range []string{"votes.0", "votes.1"} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		testbed.Must(t, err)
		copies[name] = content
	}
	return func(name string, _ []byte) []byte { return copies[name] }
}

func switchDir(t *testing.T, c *testbed.Cluster, name string) string {
	node, err := c.Config.Switch(name)
	testbed.Must(t, err)
	return node.DataDir
}

func TestASwitchHealsWhateverHappensToItsVoteLog(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "1")
	load, dir := startLedger(t, c), switchDir(t, c, "acceptor0")
	flip := func(offset func(size int) int) func(string, []byte) []byte {
		return func(_ string, content []byte) []byte {
			if len(content) > 4096 {
				content[offset(len(content))] ^= 1
			}
			return content
		}
	}
	for _, damage := range []struct {
		what   string
		change func(string, []byte) []byte
		// named says that the files show it, so that the switch can say which.
		named bool
	}{
		{"put back", copyVotes(t, dir), false},
		{"a bit of the last commit", flip(func(size int) int { return size - 1 }), true},
		{"a bit of the first", flip(func(int) int { return 4096 + 20 }), true},
		{"shortened", func(_ string, content []byte) []byte { return content[:len(content)-7] }, true},
		{"another switch's", copyVotes(t, switchDir(t, c, "acceptor1")), true},
		{"missing", func(string, []byte) []byte { return nil }, true},
	} {
		load.advance(30)
		c.Kill("acceptor0")
		changeVotes(t, dir, damage.change)
		process := c.StartNode("acceptor0")
		waitHealed(t, c)
		if damage.named && !strings.Contains(process.Stderr(), filepath.Join(dir, "votes.")) {
			t.Errorf("%s: the log names no file:\n%s", damage.what, process.Stderr())
		}
		testbed.Eventually(t, "the damaged files to go", func() error {
			if kept, _ := filepath.Glob(filepath.Join(dir, "damaged-*")); len(kept) > 0 {
				return fmt.Errorf("%s: %v are left", damage.what, kept)
			}
			return nil
		})
	}
	// With another acceptor down, the healed one is needed.
	c.Kill("acceptor1")
	load.advance(30)
	observe(t, c).waitStatus("replica0", "to be in the first epoch still", func(s admin.NodeStatus) bool { return s.Replica.Epoch == 1 })
}

func TestADamagedVoteLogIsKeptUntilItsSwitchIsReadmitted(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "1")
	c.MustRun("kv", "put", "colour", "red")
	dir := switchDir(t, c, "acceptor0")
	c.Kill("acceptor0")
	c.Kill("acceptor1")
	changeVotes(t, dir, copyVotes(t, switchDir(t, c, "acceptor1")))
	c.StartNode("acceptor0")
	observe(t, c).waitStatus("acceptor0", "to name the file", func(s admin.NodeStatus) bool { return strings.Contains(s.Waiting, dir) })
	report := awaitReport(t, c, 2, "no answer from acceptor1")
	if kept, _ := filepath.Glob(filepath.Join(dir, "damaged-*")); len(kept) != 2 || strings.Contains(fmt.Sprint(report.Problems), "--without") {
		t.Errorf("%v are kept, and status says %q", kept, report.Problems)
	}
	requireText(t, c.MustRun("reform", "--without", "acceptor1"), "the cluster serves")
	requireValue(t, c, "colour", "red")
}

func TestAnOldVoteLogChangesNoAnswerAfterEverythingRestarts(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "1")
	load, dir := startLedger(t, c), switchDir(t, c, "acceptor0")
	old := copyVotes(t, dir)
	c.Kill("acceptor2")
	load.advance(100)
	c.KillAll()
	load.halt()
	changeVotes(t, dir, old)
	c.Start()
	load.resume()
	c.MustRun("verify")
	observe(t, c).waitStatus("replica0", "to be in the first epoch still", func(s admin.NodeStatus) bool { return s.Replica.Epoch == 1 })
}

// The failure timeout is long, so that a busy machine moves neither the leader nor the coordinator.
func TestALeaderHandsOverOnSIGTERM(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "1")
	c.KillAll()
	c.Config.FailureTimeout = time.Second
	writeClusterFile(t, c.Config, c.File)
	c.Start()
	load, nodes := startLedger(t, c), observe(t, c)
	stopping, successor := "leader0", "leader1"
	testbed.Eventually(t, "one coordinator to be active", func() error {
		stopping, successor = successor, stopping
		first, err := nodes.client.Status(t.Context(), stopping)
		second, err2 := nodes.client.Status(t.Context(), successor)
		if err = errors.Join(err, err2); err == nil && (!first.Coordinator.Active || second.Coordinator.Active) {
			return errors.New("none is, or both are")
		}
		return err
	})
	c.MustRun("leader", "transfer", stopping)
	awaitReport(t, c, 0, `"leader":"`+stopping+`"`)

	c.End(stopping, syscall.SIGTERM)
	c.Dev.WaitForOutput(stopping + " ended (exit status 0)")
	_, after, _ := strings.Cut(c.Log(stopping), "handing over")
	requireText(t, after, "leader armed", successor)
	nodes.waitStatus(successor, "to coordinate", func(s admin.NodeStatus) bool { return s.Coordinator.Active })
	requireText(t, c.Log(successor), "the active coordinator is stopping")
	load.advance(20)
}
