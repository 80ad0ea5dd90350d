package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// putInTables stores some keys, and restarts a replica so that RocksDB moves them from its log into a
// table. It leaves that replica stopped.
func putInTables(t *testing.T, c *testbed.Cluster, replica string) {
	awaitReport(t, c, 0, `"level":2`)
	args := []string{"kv", "mput"}
	for i := range 12 {
		args = append(args, fmt.Sprint("key", i), fmt.Sprint("value-of-", i))
	}
	c.MustRun(args...)
	c.MustRun("verify")
	c.End(replica, syscall.SIGTERM)
	c.StartNode(replica)
	waitHealed(t, c)
	c.End(replica, syscall.SIGTERM)
}

// flipTableBit changes a value in a table of a replica's first partition, and returns the file's name.
func flipTableBit(t *testing.T, replica *cluster.Replica) string {
	tables, err := filepath.Glob(filepath.Join(replica.ShardDirs[0], "store-*", "*.sst"))
	testbed.Must(t, err)
	for _, table := range tables {
		content, err := os.ReadFile(table)
		testbed.Must(t, err)
		if at := bytes.Index(content, []byte("value-of-")); at >= 0 {
			content[at] ^= 1
			testbed.Must(t, os.WriteFile(table, content, 0o600))
			return filepath.Base(table)
		}
	}
	t.Fatalf("none of %v holds a value", tables)
	return ""
}

// setScrubInterval edits the cluster file, for the nodes that start from now on.
func setScrubInterval(t *testing.T, c *testbed.Cluster, interval string) {
	text, err := os.ReadFile(c.File)
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(c.File, fmt.Appendf(nil, "scrub_interval = %q\n%s", interval, text), 0o600))
}

func TestABackupPassesOverAReplicaWithADamagedTable(t *testing.T) {
	t.Parallel()
	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	putInTables(t, c, "replica0")
	table := flipTableBit(t, &c.Config.Replicas[0])
	c.StartNode("replica0")
	waitHealed(t, c)
	// All are equally far, so the first is tried first. It may have found the damage by itself already.
	file := filepath.Join(t.TempDir(), "backup")
	result := c.Run("backup", file)
	if result.Code != 0 {
		t.Fatalf("backup: %s", result)
	}
	requireText(t, result.Stderr, "received: ", " of about ")
	if strings.Contains(result.Stderr, "trying another replica") {
		requireText(t, result.Stderr, "replica0: ", table)
	}
	requireText(t, awaitReport(t, c, 0, "replica0: has repaired itself").String(), table)

	restored := initLocalCluster(t, "--partitions", "1")
	restored.MustRun("restore", file, "--name", "replica0,replica1,replica2")
	c.KillAll()
	restored.Start()
	for i := range 12 {
		requireValue(t, restored, fmt.Sprint("key", i), fmt.Sprint("value-of-", i))
	}
}

func TestJoinRebuildsWhatIsDamagedOrSaysThatNothingIs(t *testing.T) {
	t.Parallel()
	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	putInTables(t, c, "replica0")
	c.StartNode("replica0", "--join").WaitForOutput("--join has nothing to rebuild")
	waitHealed(t, c)
	c.End("replica0", syscall.SIGTERM)
	table := flipTableBit(t, &c.Config.Replicas[0])
	joining := c.StartNode("replica0", "--join")
	joining.WaitForOutput(table)
	joining.WaitForOutput("fetched a checkpoint")
	waitHealed(t, c)
	requireText(t, c.MustRun("verify"), "agree on 12 keys")
}

// Nothing here reads the data but the scrub.
func TestTheScrubFindsRot(t *testing.T) {
	t.Parallel()
	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	putInTables(t, c, "replica1")
	setScrubInterval(t, c, "1s")
	table := flipTableBit(t, &c.Config.Replicas[1])
	c.StartNode("replica1")
	requireText(t, awaitReport(t, c, 0, "replica1: has repaired itself").String(), table)

	// The checksums of this store are right, so only the comparison can tell.
	c.End("replica2", syscall.SIGTERM)
	stores, err := filepath.Glob(filepath.Join(c.Config.Replicas[2].ShardDirs[0], "store-*"))
	testbed.Must(t, err)
	testbed.MustExec(t, "ldb", "--db="+stores[0], "--try_load_options=false", "put", "key3", "rotten")
	c.StartNode("replica2")
	requireText(t, awaitReport(t, c, 0, "replica2: has repaired itself").String(), c.Config.Replicas[2].ShardDirs[0])
	requireText(t, c.MustRun("verify"), "agree on 12 keys")
	requireValue(t, c, "key3", "value-of-3")

	// Alone, a replica can only know of a scrub from its record.
	c.KillAll()
	c.StartNode("replica0")
	o := observe(t, c)
	o.waitStatus("replica0", "to remember", func(own admin.NodeStatus) bool { return time.Since(own.Replica.Scrub.Finished) < time.Hour })
	if table := c.Run("status").Stdout; !regexp.MustCompile(`(?m)^replica0 .* \w+ ago$`).MatchString(table) {
		t.Errorf("status does not say when the scrub finished:\n%s", table)
	}
}
