package admin

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/switchapi"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/admintest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func newOperator(t *testing.T, config *cluster.Config) *Client {
	client, err := NewClient(config, credentials.OperatorFile)
	testbed.Must(t, err)
	t.Cleanup(client.Close)
	return client
}

func TestASwitchServesMetricsAndItsHealth(t *testing.T) {
	config := admintest.Cluster(t)
	config.Switches[0].Pprof = true
	client := newOperator(t, config)
	var fsync latency.Histogram
	var fault atomic.Pointer[error]
	fsync.Observe(3 * time.Microsecond)
	fault.Store(new(error))
	for _, name := range []string{"s0", "s1"} {
		listener, err := switchapi.Serve(server.Options{
			Cluster: config, Name: name, Latencies: map[string]*latency.Histogram{"fsync": &fsync},
			Counters: map[string]func() map[string]uint64{"transport": func() map[string]uint64 {
				return map[string]uint64{"drop_full:port=1": 2, "gauge_link_up:port=1": 1, "rx_packets": 9}
			}},
		}, switchapi.Switch{OnLoop: func(_ context.Context, f func()) error { f(); return nil }, Fault: func() error { return *fault.Load() }})
		testbed.Must(t, err)
		defer func() { testbed.Must(t, listener.Close()) }()
	}
	page, err := client.Get(t.Context(), "s0", "/metrics")
	testbed.Must(t, err)
	for _, want := range []string{
		`ppaxos_drops_total{part="transport",port="1",reason="full"} 2`, `ppaxos_transport_link_up{port="1"} 1`,
		"# TYPE ppaxos_transport_link_up gauge", "ppaxos_transport_rx_packets_total 9", "ppaxos_ready 1",
		`ppaxos_fsync_seconds_bucket{le="2e-06"} 0`, `ppaxos_fsync_seconds_bucket{le="4e-06"} 1`,
	} {
		if !strings.Contains(string(page), want+"\n") {
			t.Errorf("the metrics lack %s", want)
		}
	}
	for _, path := range []string{"/healthz", "/readyz", "/debug/pprof/heap"} {
		_, err := client.Get(t.Context(), "s0", path)
		testbed.Must(t, err)
	}
	_, err = client.Get(t.Context(), "s1", "/debug/pprof/heap")
	admintest.ExpectError(t, err, "not found")

	fault.Store(new(errors.New("the disk is full")))
	for _, path := range []string{"/healthz", "/readyz"} {
		_, err := client.Get(t.Context(), "s0", path)
		admintest.ExpectError(t, err, "the disk is full")
	}

	// Another node of the same cluster must not pass for the one that was asked.
	config.Switches[2].Admin = config.Switches[0].Admin
	_, err = client.Status(t.Context(), "s2")
	admintest.ExpectError(t, err, "not n-s2.")
}
