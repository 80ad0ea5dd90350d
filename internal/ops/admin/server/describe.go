package server

import (
	"context"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
)

// Description is a node's answer to a request for its status.
type Description struct {
	status.Node
	// Coordinator is a software leader's view of the cluster. Only a switch knows its type.
	Coordinator any `json:"coordinator,omitempty"`
	// Measure, unless nil, exports the metrics that only this kind of node has.
	Measure func(metrics.Sink) `json:"-"`
}

func (s *Server) status(ctx context.Context) Description {
	own := Description{Node: status.Node{Name: s.options.Name, Settings: status.SettingsSum(s.options.Cluster)}}
	s.describe(ctx, &own)
	return own
}

func (s *Server) measure(out metrics.Sink) {
	events := map[string]uint64{}
	s.events.AddTo(events)
	out.Counters("admin", events)
	for part, read := range s.options.Counters {
		out.Counters(part, read())
	}
	for operation, histogram := range s.options.Latencies {
		out.Latency(operation, histogram)
	}
	own := s.status(context.Background())
	out.Gauge("healthy", "1 unless the node has a fault.", metrics.Bit(own.Fault == ""), nil)
	out.Gauge("ready", "1 while the node does its job.", metrics.Bit(own.Problem() == ""), nil)
	if own.Measure != nil {
		own.Measure(out)
	}
}
