// Package replicaapi is the admin server of a replica.
package replicaapi

import (
	"context"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// usualLag is how far a working replica may trail under load, even where the window is smaller.
const usualLag = 16384

// Serve starts the admin server of a replica.
func Serve(options server.Options, e *engine.Engine) (*server.Server, error) {
	self, err := options.Cluster.Replica(options.Name)
	if err != nil {
		return nil, err
	}
	s := server.New(options, func(_ context.Context, d *server.Description) { describe(options.Cluster, e.Status(), d) })
	transfer.Serve(s, e)
	return s.Listen(&self.Node)
}

func describe(config *cluster.Config, own engine.Status, d *server.Description) {
	d.Fault, d.Replica = own.Fault, &status.Replica{Epoch: own.Epoch}
	d.Measure = func(out metrics.Sink) { measure(out, d.Replica) }
	var worstLag uint64
	for _, log := range own.Logs {
		progress := status.Progress{Applied: log.Applied, Durable: log.Durable, Lag: log.Frontier - log.Applied}
		d.Replica.Logs, worstLag = append(d.Replica.Logs, progress), max(worstLag, progress.Lag)
	}
	switch {
	case own.Joining:
		d.Waiting = "joining: it rebuilds its data from the other replicas"
	case !own.Formed:
		d.Waiting = "waiting for the cluster to form"
	case worstLag > uint64(max(config.RingSize, usualLag)):
		d.Waiting = fmt.Sprintf("catching up: it is %d instances behind", worstLag)
	}
}
