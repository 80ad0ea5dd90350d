package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// initLocalCluster has `ppaxos init` describe three hosts that are all this one, and starts nothing.
func initLocalCluster(t *testing.T, flags ...string) *testbed.Cluster {
	t.Helper()
	c := testbed.NewCluster(t)
	args := []string{"init", "--dir", c.Dir, "--data-dir", "data", "--port", strconv.Itoa(c.BasePort), "127.0.0.1", "127.0.0.1", "127.0.0.1"}
	testbed.MustExec(t, testbed.Binary(t), append(args, flags...)...)
	var err error
	c.Config, err = cluster.Load(c.File)
	testbed.Must(t, err)
	return c
}

// awaitReport repeats `ppaxos status` until it exits with code and says text.
func awaitReport(t *testing.T, c *testbed.Cluster, code int, text string) (report admin.Report) {
	t.Helper()
	testbed.Eventually(t, "status to say "+text, func() error {
		result := c.Run("status", "--json")
		if result.Code != code || !strings.Contains(result.Stdout, text) {
			return errors.New(result.String())
		}
		return json.Unmarshal([]byte(result.Stdout), &report)
	})
	return report
}

func TestStatusFollowsTheClusterDown(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "2")
	c.MustRun("leader", "transfer", "leader1")
	if report := awaitReport(t, c, 0, `"leader":"leader1"`); report.CanLose.Any != 1 || len(report.Replicas[2].Logs) != 3 {
		t.Errorf("a healthy cluster:\n%v", report)
	}
	requireRefusal(t, c.Run("leader", "transfer", "acceptor0"), "is not a leader")
	requireRefusal(t, c.Run("reform", "--without", "replica0"), "not waiting")
	watch := c.Background("status", "--watch")
	watch.WaitForOutput("is healthy")

	c.Kill("replica2")
	awaitReport(t, c, 1, `"can_lose":{"any":0,"leaders":1,"acceptors":1,"replicas":0}`)
	if result := c.Run("verify"); result.Code != 2 || !strings.Contains(result.Stdout, "replica2 did not answer") {
		t.Errorf("verify without a replica: %s", result)
	}
	watch.WaitForOutput("replica2: no answer")
	if result := watch.Stop(); result.Code != 0 {
		t.Errorf("watch: %s", result)
	}

	c.Kill("acceptor0")
	c.Kill("acceptor1")
	awaitReport(t, c, 2, `"health":"down"`)
	file := filepath.Join(t.TempDir(), "backup")
	requireRefusal(t, c.Run("backup", file), "no backup was made", "not serving")
	if left, _ := filepath.Glob(file + "*"); len(left) > 0 {
		t.Errorf("a failed backup left %v", left)
	}
	for _, args := range [][]string{{"status", "--cluster", file}, {"status", "--jsno"}} {
		if result := testbed.Run(t, args...); result.Code != 3 {
			t.Errorf("%v: %s", args, result)
		}
	}
}

func TestReformWithoutAReplica(t *testing.T) {
	c := testbed.StartDev(t, "--durability", "wal", "--colocate", "--partitions", "2")
	c.MustRun("kv", "put", "before", "kept")
	c.MustRun("verify")
	c.Kill("replica2")
	c.Kill("leader0")
	c.StartNode("leader0")
	awaitReport(t, c, 2, "waiting for replica2")
	requireRefusal(t, c.Run("reform", "--without", "replica1"), "replica2")
	requireText(t, c.MustRun("reform", "--without", "replica2"), "are lost, even acknowledged ones", "the cluster serves")
	requireValue(t, c, "before", "kept")
	c.MustRun("kv", "put", "after", "new")
	c.StartNode("replica2")
	waitHealed(t, c)
	requireText(t, c.MustRun("verify"), "agree on 2 keys")
}

func TestVerifyFindsAChangedValue(t *testing.T) {
	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	c.MustRun("kv", "put", "colour", "red")
	c.MustRun("verify")
	c.Kill("replica1")
	testbed.MustExec(t, "ldb", "--db="+filepath.Join(c.Config.Replicas[1].ShardDirs[0], "store-1"), "--try_load_options=false", "put", "colour", "rod")
	c.StartNode("replica1")
	waitHealed(t, c)
	result := c.Run("verify")
	if result.Code != 1 {
		t.Fatalf("verify: %s", result)
	}
	requireText(t, result.Stdout, "the replicas differ in log 0", "  replica0 replica2\n", "  replica1\n")
}

// A writer sets one key of each partition to the same rising number, in one command.
func TestABackupUnderLoadIsOnePointOfHistory(t *testing.T) {
	old := testbed.StartDev(t, "--colocate", "--partitions", "3")
	keys := make([]string, old.Config.Partitions)
	for i := range 100 {
		key := fmt.Sprint("key", i)
		keys[cluster.PartitionOf([]byte(key), len(keys))] = key
	}
	client, err := proposer.Dial(old.Config)
	testbed.Must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var acknowledged atomic.Int64
	ended := make(chan error, 1)
	go func() {
		var err error
		for values := map[string][]byte{}; err == nil; {
			for _, key := range keys {
				values[key] = strconv.AppendInt(nil, acknowledged.Load()+1, 10)
			}
			if err = kv.New(client).MultiPut(ctx, values); err == nil {
				acknowledged.Add(1)
			}
		}
		ended <- err
	}()
	testbed.Eventually(t, "some writes", func() error {
		if acknowledged.Load() < 10 {
			return errors.New("there are few")
		}
		return nil
	})
	file, least := filepath.Join(t.TempDir(), "my backup"), acknowledged.Load()
	old.MustRun("backup", file)
	stop()
	if err := errors.Join(<-ended, client.Close()); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	requireRefusal(t, old.Run("backup", file), "exists")
	requireRefusal(t, old.Run("restore", file, "--name", "replica0"), "restore into a new one")
	old.KillAll()

	fresh := initLocalCluster(t, "--partitions", "3")
	whole, err := os.ReadFile(file)
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(file+".cut", whole[:len(whole)-1], 0o600))
	requireRefusal(t, fresh.Run("restore", file+".cut", "--name", "replica1"), "damaged or incomplete")
	// The other replicas have to fetch it from this one.
	fresh.MustRun("restore", file, "--name", "replica1")
	requireRefusal(t, fresh.Run("restore", file, "--name", "replica1"), "already has data")
	fresh.Start()
	value := strings.TrimSpace(fresh.MustRun("kv", "get", keys[0]))
	if number, _ := strconv.ParseInt(value, 10, 64); number < least {
		t.Errorf("the backup has write %q, and %d was acknowledged before it began", value, least)
	}
	for _, key := range keys[1:] {
		requireValue(t, fresh, key, value)
	}
	requireText(t, fresh.MustRun("verify"), "agree on 3 keys")
}

func TestAStuckBackupNeitherHoldsUpSIGTERMNorLooksWhole(t *testing.T) {
	c := testbed.StartDev(t, "--colocate", "--partitions", "1", "--durability", "wal")
	writer, err := proposer.Dial(c.Config)
	testbed.Must(t, err)
	// This is more than the socket buffers take while nobody reads.
	for i := range 16 {
		testbed.Must(t, kv.New(writer).Put(t.Context(), fmt.Sprint(i), make([]byte, 768<<10)))
	}
	testbed.Must(t, writer.Close())
	client, err := admin.NewClient(c.Config, credentials.OperatorFile)
	testbed.Must(t, err)
	defer client.Close()
	const replica = "replica1"
	stream, err := transfer.Stream(t.Context(), client.Client, replica)
	testbed.Must(t, err)
	c.End(replica, syscall.SIGTERM)
	requireText(t, c.Log(replica), "a transfer failed", "stopped")
	if read, err := io.Copy(io.Discard, stream); err == nil {
		t.Errorf("the stream ended without an error after %d bytes", read)
	}
}
