package server

import (
	"context"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/base/version"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
)

// Description is a node's answer to a request for its status.
type Description struct {
	status.Node
	// Coordinator is a software leader's view of the cluster. Only a switch knows its type.
	Coordinator any `json:"coordinator,omitempty"`
	// Measure, unless nil, exports the metrics that only this kind of node has.
	Measure func(metrics.Sink) `json:"-"`
}

// status never waits for a disk. The function that describes the node finds a hung one in Fault.
func (s *Server) status(ctx context.Context) Description {
	own := Description{Node: status.Node{
		Name: s.options.Name, Settings: status.SettingsSum(s.options.Cluster), Version: version.String(), CertificateExpires: s.expires,
	}}
	for _, dir := range s.options.Watchdog.Conditions() {
		if space := dir.Space; space != nil {
			own.Directories = append(own.Directories, status.Directory{Path: dir.Path, Data: space.Data, Free: space.Free, Capacity: space.Capacity})
		}
	}
	if err := s.options.Watchdog.Hung(); err != nil {
		own.Fault = err.Error()
	}
	s.describe(ctx, &own)
	return own
}

func (s *Server) measure(out metrics.Sink) {
	events := map[string]uint64{}
	s.events.AddTo(events)
	out.Counters("admin", events)
	for part, source := range s.counters {
		out.Counters(part, source.read())
	}
	for operation, histogram := range s.options.Latencies {
		out.Latency(operation, histogram)
	}
	for _, dir := range s.options.Watchdog.Conditions() {
		measureDirectory(out, dir)
	}
	own := s.status(context.Background())
	out.Gauge("healthy", "1 unless the node has a fault.", metrics.Bit(own.Fault == ""), nil)
	out.Gauge("ready", "1 while the node does its job.", metrics.Bit(own.Problem() == ""), nil)
	out.Gauge("build_info", "Always 1. The labels say what runs here.", 1,
		metrics.Labels{"version": own.Version, "name": own.Name, "cluster_id": fmt.Sprint(s.options.Cluster.ID)})
	out.Time("certificate_expiry", "When the node's certificate or the authority's expires.", s.expires, nil)
	if own.Measure != nil {
		own.Measure(out)
	}
}

func measureDirectory(out metrics.Sink, dir datadir.Condition) {
	labels := metrics.Labels{"dir": dir.Path}
	out.Gauge("disk_hung", "1 while an operation in the directory has lasted too long.", metrics.Bit(dir.Hung), labels)
	out.Counter("disk_slow_fsyncs_total", "Fsyncs that took "+datadir.SlowFsync.String()+" or more.", dir.SlowFsyncs, labels)
	if dir.Space != nil {
		out.Gauge("disk_data_bytes", "The size of the directory's files.", dir.Space.Data, labels)
		out.Gauge("disk_free_bytes", "Free space on the directory's filesystem.", dir.Space.Free, labels)
		out.Gauge("disk_capacity_bytes", "The size of the directory's filesystem.", dir.Space.Capacity, labels)
	}
}
