package switchapi

import (
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

func measure(out metrics.Sink, view *coordinator.Status) {
	out.Gauge("coordinator_active", "1 on the coordinator that is in charge.", metrics.Bit(view.Active), nil)
	if !view.Active {
		return
	}
	out.Epoch(view.Epoch)
	out.Gauge("cluster_serving", "1 while the cluster can run commands.", metrics.Bit(view.Waiting == ""), nil)
	for i, log := range view.Logs {
		labels := metrics.Labels{"log": status.LogName(i, len(view.Logs))}
		out.Gauge("log_round", "The leader round.", uint64(log.Round), labels)
		out.Gauge("log_trim", "The position below which acceptors hold nothing.", log.Trim, labels)
		out.Gauge("log_frontier", "The leader's next position.", log.Frontier, labels)
	}
	for role, members := range map[string][]coordinator.Member{"leader": view.Leaders, "acceptor": view.Acceptors, "replica": view.Replicas} {
		serving := map[string]uint64{}
		for _, member := range members {
			serving[member.Name] += metrics.Bit(member.Serving)
		}
		for name, count := range serving {
			out.Gauge("members_serving", "Armed leaders, voting acceptors and counted replicas on each node.", count,
				metrics.Labels{"role": role, "node": name})
		}
	}
}
