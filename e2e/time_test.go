package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestExpiryAndLocks(t *testing.T) {
	offsets := t.TempDir()
	t.Setenv("PPAXOS_CLOCK_OFFSETS", offsets)
	setClock := func(t *testing.T, c *testbed.Cluster, replica, offset string) {
		testbed.Must(t, os.WriteFile(filepath.Join(offsets, replica), []byte(offset), 0o600))
		testbed.Eventually(t, "the clock of "+replica, func() error {
			if !strings.Contains(c.Log(replica), `"offset": "`+offset) {
				return errors.New("it has not moved")
			}
			return nil
		})
	}
	c := testbed.StartDev(t)
	setClock(t, c, "replica1", "1000h")

	t.Run("kv", func(t *testing.T) { useExpiry(t, c) })
	t.Run("lock", func(t *testing.T) { useLock(t, c) })
	t.Run("a lost lock", func(t *testing.T) { loseLock(t, c) })
	t.Run("failover", func(t *testing.T) {
		holder := hold(c, "failover", "1m")
		c.Kill(c.Config.Switches[0].Name)
		requireCode(t, c.Run("lock", "--wait", "0", "failover", "--", "true"), 1)
		requireCode(t, holder.Stop(), 128+int(syscall.SIGTERM))
		c.MustRun("lock", "--wait", "0", "failover", "--", "true")
	})
	t.Run("restore", func(t *testing.T) {
		c.MustRun("kv", "put", "--ttl", "2000h", "lasting", "v")
		for _, replica := range []string{"replica0", "replica2"} {
			setClock(t, c, replica, "1000h")
		}
		left := lifetimeOf(t, c, "lasting")
		backup := filepath.Join(t.TempDir(), "backup")
		c.MustRun("backup", backup)
		c.KillAll()

		t.Setenv("PPAXOS_CLOCK_OFFSETS", "")
		restored := initLocalCluster(t, "--partitions", strconv.Itoa(c.Config.Partitions))
		restored.MustRun("restore", backup, "--name", "replica0")
		restored.Start()
		if after := lifetimeOf(t, restored, "lasting"); left > 1000*time.Hour+time.Millisecond || after > left+time.Second || after < 999*time.Hour {
			t.Errorf("%v was left at the backup, and %v after the restore on clocks that are far behind", left, after)
		}
	})
}

func requireCode(t *testing.T, result testbed.Result, code int) {
	t.Helper()
	if result.Code != code {
		t.Fatalf("want exit code %d, got %s", code, result)
	}
}

func lifetimeOf(t *testing.T, c *testbed.Cluster, key string) time.Duration {
	t.Helper()
	left, err := time.ParseDuration(strings.TrimSpace(c.MustRun("kv", "ttl", key)))
	testbed.Must(t, err)
	return left
}

func useExpiry(t *testing.T, c *testbed.Cluster) {
	c.MustRun("kv", "cas", "--ttl", "1h", "--absent", "session", "v")
	if left := lifetimeOf(t, c, "session"); left < 50*time.Minute || left > 1001*time.Hour {
		t.Errorf("%v is left of an hour", left)
	}
	c.MustRun("kv", "persist", "session")
	if got := c.MustRun("kv", "ttl", "session"); got != "never\n" {
		t.Errorf("a permanent key has %q left", got)
	}
	c.MustRun("kv", "expire", "session", "2001-01-01T00:00:00Z")
	for _, verb := range []string{"get", "ttl", "persist"} {
		requireCode(t, c.Run("kv", verb, "session"), 1)
	}
	requireRefusal(t, c.Run("kv", "put", "--ttl", "0s", "k", "v"), "is not a lifetime")
	requireRefusal(t, c.Run("kv", "expire", "k", "10"), "is not a lifetime", "nor a time")

	start := time.Now()
	c.MustRun("kv", "put", "--ttl", "500ms", "brief", "v")
	testbed.Eventually(t, "a key to expire", func() error {
		if got := c.Run("kv", "get", "brief"); got.Code != 1 {
			return errors.New(got.String())
		}
		return nil
	})
	if time.Since(start) < 500*time.Millisecond {
		t.Errorf("a key expired after %v", time.Since(start))
	}
}

// hold starts a holder whose command prints its process id, and runs until it is stopped.
func hold(c *testbed.Cluster, name, lease string) *testbed.Process {
	holder := c.Background("lock", "--lease", lease, name, "--", "sh", "-c", `echo "$$ holds"; exec sleep 600`)
	holder.WaitForOutput("holds")
	return holder
}

func useLock(t *testing.T, c *testbed.Cluster) {
	// Making a directory fails while another holder has it.
	const script = `mkdir "$0/inside" && echo $PPAXOS_LOCK_TOKEN >> "$0/tokens" && sleep 0.05 && rmdir "$0/inside"`
	dir := t.TempDir()
	var holders []*testbed.Process
	for range 6 {
		holders = append(holders, c.Background("lock", "--lease", "1m", "job", "--", "sh", "-c", script, dir))
	}
	for _, holder := range holders {
		holder.MustSucceed()
	}
	text, err := os.ReadFile(filepath.Join(dir, "tokens"))
	testbed.Must(t, err)
	if tokens := strings.Fields(string(text)); !slices.IsSorted(tokens) || len(slices.Compact(tokens)) != len(holders) {
		t.Errorf("the tokens were %q", text)
	}
	requireCode(t, c.Run("lock", "job", "--", "sh", "-c", "exit 7"), 7)
	requireRefusal(t, c.Run("lock", "job", "true"), "usage")
	requireRefusal(t, c.Run("lock", "job", "--", "no-such-program"), "no-such-program")
	requireRefusal(t, c.Run("lock", "--lease", "1ms", "job", "--", "true"), "at least 100ms")
}

func loseLock(t *testing.T, c *testbed.Cluster) {
	requireCommandEnded := func(holder *testbed.Process) {
		pid, err := strconv.Atoi(strings.Fields(holder.Stdout())[0])
		testbed.Must(t, err)
		testbed.Eventually(t, "the holder's command to end", func() error {
			if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)); err == nil && !strings.Contains(string(status), "State:\tZ") {
				return errors.New("it still runs")
			}
			return nil
		})
	}
	robbed := hold(c, "lost", "2s")
	c.MustRun("kv", "del", "lost")
	requireRefusal(t, robbed.Wait(), "the command was stopped", "may have been lost")
	requireCommandEnded(robbed)

	killed := hold(c, "lost", "2s")
	killed.Kill()
	requireCommandEnded(killed)
	c.MustRun("lock", "lost", "--", "true")
}
