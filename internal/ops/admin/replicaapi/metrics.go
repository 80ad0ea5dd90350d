package replicaapi

import (
	"cmp"
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
)

func measure(out metrics.Sink, config *cluster.Config, node status.Node) {
	view := node.Replica
	for _, peer := range config.Replicas {
		if peer.Name != node.Name {
			out.Gauge("peer_heard", "1 while packets arrive from that replica.",
				metrics.Bit(!slices.Contains(view.Unheard, peer.Name)), metrics.Labels{"peer": peer.Name})
		}
	}
	fetch := cmp.Or(view.Fetch, &status.Fetch{})
	out.Gauge("checkpoint_received_bytes", "What has arrived of the checkpoint that is being fetched.", fetch.Done, nil)
	out.Gauge("checkpoint_expected_bytes", "The estimated size of that checkpoint.", fetch.Total, nil)
	out.Epoch(view.Epoch)
	for i, log := range view.Logs {
		labels := metrics.Labels{"log": status.LogName(i, len(view.Logs))}
		out.Gauge("log_applied", "The first position that is not applied.", log.Applied, labels)
		out.Gauge("log_durable", "The first position that is not fsynced.", log.Durable, labels)
		out.Gauge("log_lag", "Instances known to be proposed and not applied.", log.Lag, labels)
	}
}
