package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// restartWithMTU starts every node of a stopped cluster with another mtu, and max_value at its default.
func restartWithMTU(t *testing.T, c *testbed.Cluster, mtu int) {
	t.Helper()
	text, err := os.ReadFile(c.File)
	testbed.Must(t, err)
	rest := regexp.MustCompile(`(?m)^(mtu|max_value) .*$`).ReplaceAll(text, nil)
	testbed.Must(t, os.WriteFile(c.File, fmt.Appendf(nil, "mtu = %d\n%s", mtu, rest), 0o600))
	c.Config, err = cluster.Load(c.File)
	testbed.Must(t, err)
	for _, node := range c.Config.Nodes() {
		c.StartNode(node.Name)
	}
}

func TestTheMTUOfAStoppedClusterChanges(t *testing.T) {
	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	value := strings.Repeat("0123456789", 2000)
	c.MustRun("kv", "put", "0", value, "--timeout", testbed.Patience.String())
	// The first stop is clean, and the second is not.
	for _, node := range c.Config.Nodes() {
		c.End(node.Name, syscall.SIGTERM)
	}
	for i, mtu := range []int{9000, 1280} {
		c.KillAll()
		restartWithMTU(t, c, mtu)
		waitHealed(t, c)
		c.MustRun("kv", "put", fmt.Sprint(i+1), value, "--timeout", testbed.Patience.String())
		// Until every replica has it, a value is still in flight.
		c.MustRun("verify")
	}
	for key := range 3 {
		requireText(t, c.MustRun("kv", "get", fmt.Sprint(key), "--timeout", testbed.Patience.String()), value)
	}
}

func TestALongValueThatWaitsInTheVoteLogsOutlivesALowerMTU(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "1")
	client, err := proposer.Dial(c.Config)
	testbed.Must(t, err)
	ctx, store := t.Context(), kv.New(client)
	testbed.Must(t, store.Put(ctx, "opens the session", nil))
	for _, replica := range c.Config.Replicas {
		c.Kill(replica.Name)
	}
	// It fits one instance at an mtu of 1500, and not at 1280.
	value := strings.Repeat("x", 1300)
	go func() { _ = store.Put(ctx, "waiting", []byte(value)) }()
	testbed.Eventually(t, "every acceptor to store its vote", func() error {
		for _, node := range c.Config.Switches {
			if node.Acceptors > 0 && testbed.Exec(t, "grep", "--recursive", "--quiet", value, node.DataDir).Code != 0 {
				return fmt.Errorf("%s has not", node.Name)
			}
		}
		return nil
	})
	c.KillAll()
	testbed.Must(t, client.Close())

	restartWithMTU(t, c, 1280)
	testbed.Eventually(t, "status to name the remedy", func() error {
		if result := c.Run("status"); result.Code == 0 || !strings.Contains(result.String(), "the earlier mtu") {
			return fmt.Errorf("%v", result)
		}
		return nil
	})
	for _, mtu := range []int{1500, 1280} {
		c.KillAll()
		restartWithMTU(t, c, mtu)
		requireText(t, c.MustRun("kv", "get", "waiting", "--timeout", testbed.Patience.String()), value)
		waitHealed(t, c)
		c.MustRun("verify")
	}
}

// Without a majority of the replicas nothing is trimmed, so the long votes stay in the window.
func TestALongValueThatOneReplicaAppliedNeedsNoRemedy(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "1")
	ctx, store := dialStore(t, c)
	testbed.Must(t, store.Put(ctx, "opens the session", nil))
	c.Kill("replica1")
	c.Kill("replica2")
	value := strings.Repeat("x", 1300)
	for _, text := range []string{"short", value, "short", value} {
		testbed.Must(t, store.Put(ctx, "applied", []byte(text)))
	}
	c.KillAll()
	restartWithMTU(t, c, 1280)
	requireText(t, c.MustRun("kv", "get", "applied", "--timeout", testbed.Patience.String()), value)
	waitHealed(t, c)
	c.MustRun("verify")
}
