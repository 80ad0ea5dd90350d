package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func benchSummary(t *testing.T, output string) (summary loadgen.Summary) {
	t.Helper()
	testbed.Must(t, json.Unmarshal([]byte(output), &summary))
	return summary
}

func TestBenchSweepsReportsAndPicksItsBackEnd(t *testing.T) {
	c := testbed.StartDev(t, "--io", "dpdk", "--durability", "wal", "--colocate")
	page := filepath.Join(t.TempDir(), "bench.html")
	swept := benchSummary(t, c.MustRun("bench", "--json", "--workload", "ycsb-a", "--keys", "500", "--multi", "0.1",
		"--sweep", "--in-flight", "16", "--duration", "100ms", "--warmup", "20ms", "--report", page))
	if swept.IO != cluster.DPDK || len(swept.Sweep) != 3 || swept.Distribution != loadgen.Zipfian {
		t.Errorf("the sweep gave %+v", swept)
	}
	html, err := os.ReadFile(page)
	testbed.Must(t, err)
	if points := strings.Count(string(html), "<circle"); points != 3 {
		t.Errorf("the page's curve has %d points", points)
	}
	if value := c.MustRun("kv", "get", "bench:0000000499"); len(strings.TrimSpace(value)) != loadgen.DefaultValueSize {
		t.Errorf("the last key has %q", value)
	}

	paced := benchSummary(t, c.MustRun("bench", "--json", "--io", "udp", "--rate", "1000", "--duration", "300ms", "--warmup", "0s"))
	if paced.IO != cluster.UDP || paced.Ops+paced.Unsent > 301 {
		t.Errorf("1000 commands a second for 300 ms gave %+v", paced)
	}
}

func TestBenchFailsAloud(t *testing.T) {
	c := testbed.StartDev(t, "--app", "noop", "--durability", "wal", "--colocate")
	requireFailure := func(code int, words string, result testbed.Result) {
		t.Helper()
		if result.Code != code || !strings.Contains(result.Stderr, words) {
			t.Errorf("want exit code %d and %q, got %s", code, words, result)
		}
	}
	requireFailure(2, "app is noop", c.Run("bench", "--workload", "put"))
	requireFailure(2, "client", c.Run("bench", "--io", "dpdk"))
	requireFailure(2, "--report", c.Run("bench", "--report", filepath.Join(c.Dir, "missing", "bench.html")))
	c.KillAll()
	page := filepath.Join(c.Dir, "bench.html")
	requireFailure(2, "no answer from the cluster", c.Run("bench", "--timeout", "100ms", "--report", page))
	if _, err := os.Stat(page); err == nil {
		t.Error("a run that measured nothing left a report")
	}
}
