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
	out.Gauge("level", "The level at which the replica's logs are.", uint64(view.Level), nil)
	out.Gauge("replica_damaged", "1 while the replica stands aside and repairs itself.", metrics.Bit(view.Damage != ""), nil)
	out.Gauge("replica_disputed", "1 while it differs from another replica and no majority decides.", metrics.Bit(view.Dispute != ""), nil)
	measureScrub(out, view.Scrub)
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

func measureScrub(out metrics.Sink, state status.Scrub) {
	out.Time("scrub_finished", "When a scrub last read all the data, or 0.", state.Finished, nil)
	out.Gauge("scrub_interval_seconds", "The time from the end of one scrub to the next.", state.IntervalSeconds, nil)
	out.Gauge("scrub_running", "1 during a scrub.", metrics.Bit(state.Running != nil), nil)
	out.Counter("scrub_read_bytes_total", "What scrubs have read.", state.BytesRead, nil)
	out.Counter("scrub_failures_total", "Scrubs that ended with an error.", state.Failures, nil)
}
