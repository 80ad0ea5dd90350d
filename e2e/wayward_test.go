package e2e

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// wayward is a cluster of testdata/wayward, whose replicas store their own quirk when asked to.
type wayward struct {
	*testbed.Cluster
	observer
	program  string
	replicas []*testbed.Process
	proposer *proposer.Client
}

func startWayward(t *testing.T, quirks ...string) *wayward {
	program := filepath.Join(t.TempDir(), "wayward")
	testbed.MustExec(t, "go", "build", "-buildvcs=false", "-o", program, "./testdata/wayward")
	w := &wayward{program: program, Cluster: initLocalCluster(t, "--app", "wayward", "--partitions", "2")}
	for i, quirk := range quirks {
		w.Background("switch", "--name", w.Config.Switches[i].Name)
		w.replicas = append(w.replicas, testbed.Start(t, program, w.File, w.Config.Replicas[i].Name, quirk))
	}
	awaitReport(t, w.Cluster, 0, `"level":2`)
	var err error
	w.proposer, err = proposer.Dial(w.Config)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, w.proposer.Close()) })
	w.observer = observe(t, w.Cluster)
	return w
}

func (w *wayward) submit(patience time.Duration, letter, key string) (string, error) {
	ctx, cancel := context.WithTimeout(w.t.Context(), patience)
	defer cancel()
	reply, err := w.proposer.Submit(ctx, []byte(letter+key), []byte(key))
	return string(reply), err
}

func TestAReplicaThatIsNotDeterministicIsOutvoted(t *testing.T) {
	t.Parallel()
	w := startWayward(t, "usual", "odd", "usual")
	_, err := w.submit(testbed.Patience, "q", "key")
	testbed.Must(t, err)
	w.replicas[1].WaitForOutput("not deterministic")
	// From here on the replica is silent or repaired.
	for range 20 {
		if value, err := w.submit(testbed.Patience, "g", "key"); value != "usual" {
			t.Fatalf("read %q, %v", value, err)
		}
	}
	report := awaitReport(t, w.Cluster, 0, "replica1: has repaired itself")
	requireText(t, report.String(), "differs from a majority of the replicas")
	if w.sum("replica1", "ppaxos_engine_damage_found_total") == 0 || w.sum("replica0", "ppaxos_engine_damage_found_total") != 0 {
		t.Error("the metrics do not single out replica1")
	}
	requireText(t, w.MustRun("verify"), "agree on 1 keys")
}

func TestAPartitionWithoutAMajorityStopsAndSaysWhy(t *testing.T) {
	t.Parallel()
	w := startWayward(t, "red", "green", "blue")
	keys := make([]string, 2)
	for i := range 20 {
		keys[cluster.PartitionOf([]byte{'a' + byte(i)}, 2)] = string('a' + rune(i))
	}
	_, err := w.submit(testbed.Patience, "q", keys[0])
	testbed.Must(t, err)
	awaitReport(t, w.Cluster, 2, "partition 0 is stopped")
	for i, node := range w.Config.Replicas {
		w.replicas[i].WaitForOutput("replicas differ")
		w.requireCheck(node.Name, "/readyz", "no majority of the replicas agrees")
		w.requireCheck(node.Name, "/healthz", "")
		if w.sum(node.Name, "ppaxos_replica_disputed") != 1 {
			t.Errorf("the metrics of %s show no dispute", node.Name)
		}
	}
	if _, err := w.submit(testbed.Patience, "g", keys[1]); err != nil {
		t.Errorf("the other partition: %v", err)
	}
	if value, err := w.submit(500*time.Millisecond, "g", keys[0]); err == nil {
		t.Errorf("the stopped partition answered %q", value)
	}
	requireRefusal(t, w.Run("backup", filepath.Join(w.Dir, "backup"), "--from", "replica0"), "no backup was made", "no majority")

	// The operator chooses a copy, as the manual says.
	requireText(t, w.Run("verify").Stdout, "the replicas differ in log 0")
	for _, i := range []int{0, 2} {
		w.replicas[i].Kill()
		testbed.Must(t, os.RemoveAll(w.Config.Replicas[i].DataDir))
		testbed.Start(t, w.program, w.File, w.Config.Replicas[i].Name, "green", "join")
	}
	waitHealed(t, w.Cluster)
	if value, err := w.submit(testbed.Patience, "g", keys[0]); value != "green" {
		t.Errorf("read %q, %v", value, err)
	}
}
