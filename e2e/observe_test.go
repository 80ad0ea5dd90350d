package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// onBothBackEnds runs a test over kernel UDP and over DPDK's memif.
func onBothBackEnds(t *testing.T, test func(t *testing.T, io string)) {
	for _, io := range []string{"udp", "dpdk"} {
		t.Run(io, func(t *testing.T) { test(t, io) })
	}
}

// observer reads the nodes' admin servers.
type observer struct {
	t      testing.TB
	client *admin.Client
}

func observe(t testing.TB, c *testbed.Cluster) observer {
	t.Helper()
	client, err := admin.NewObserver(c.Config)
	testbed.Must(t, err)
	t.Cleanup(client.Close)
	return observer{t, client}
}

// waitStatus waits until check accepts a node's status.
func (o observer) waitStatus(node, what string, check func(admin.NodeStatus) bool) {
	o.t.Helper()
	testbed.Eventually(o.t, node+" "+what, func() error {
		status, err := o.client.Status(o.t.Context(), node)
		if err == nil && !check(status) {
			text, _ := json.Marshal(status)
			return fmt.Errorf("its status is %s", text)
		}
		return err
	})
}

// sum adds up the series of a node's metrics whose names and labels contain every fragment.
func (o observer) sum(node string, fragments ...string) (total float64) {
	o.t.Helper()
	page, err := o.client.Get(o.t.Context(), node, "/metrics")
	testbed.Must(o.t, err)
	for line := range strings.Lines(string(page)) {
		series, number, _ := strings.Cut(strings.TrimSpace(line), " ")
		matches := true
		for _, fragment := range fragments {
			matches = matches && strings.Contains(series, fragment)
		}
		if matches {
			value, err := strconv.ParseFloat(number, 64)
			testbed.Must(o.t, err)
			total += value
		}
	}
	return total
}

// waitHealed waits until every node is up and counts again.
func waitHealed(t *testing.T, c *testbed.Cluster) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	testbed.Must(t, admin.WaitReady(ctx, c.Config))
}

// requireCleanBench checks the output of `ppaxos bench --json`.
func requireCleanBench(t *testing.T, output string) {
	t.Helper()
	var report struct {
		OpsPerSec float64                    `json:"ops_per_sec"`
		Errors    *int                       `json:"errors"`
		Latency   struct{ P50, P99 float64 } `json:"latency_us"`
		Stall     *float64                   `json:"longest_stall_ms"`
	}
	testbed.Must(t, json.Unmarshal([]byte(output), &report))
	if report.OpsPerSec <= 0 || report.Errors == nil || *report.Errors != 0 || report.Stall == nil ||
		report.Latency.P50 <= 0 || report.Latency.P99 < report.Latency.P50 {
		t.Fatalf("bench reported %s", output)
	}
}
