package replicaapi

import (
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
)

func measure(out metrics.Sink, view *status.Replica) {
	out.Epoch(view.Epoch)
	for i, log := range view.Logs {
		labels := metrics.Labels{"log": status.LogName(i, len(view.Logs))}
		out.Gauge("log_applied", "The first position that is not applied.", log.Applied, labels)
		out.Gauge("log_durable", "The first position that is not fsynced.", log.Durable, labels)
		out.Gauge("log_lag", "Instances known to be proposed and not applied.", log.Lag, labels)
	}
}
