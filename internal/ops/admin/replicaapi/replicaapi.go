// Package replicaapi is the admin server of a replica.
package replicaapi

import (
	"cmp"
	"context"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/metrics"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/ops/scrub"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
)

// usualLag is how far a working replica may trail under load, even where the window is smaller.
const usualLag = 16384

// Replica is what the server needs of a replica. Any goroutine may use all of it.
type Replica struct {
	Engine   *engine.Engine
	Storage  *datadir.Storage
	Fetcher  *transfer.Fetcher
	Scrubber *scrub.Scrubber
	// Unheard names the other replicas that have been silent for a while.
	Unheard func() []string
}

// Serve starts the admin server of a replica.
func Serve(options server.Options, r Replica) (*server.Server, error) {
	config := options.Cluster
	self, err := config.Replica(options.Name)
	if err != nil {
		return nil, err
	}
	options.Watchdog = r.Storage.Watchdog()
	s := server.New(options, func(_ context.Context, d *server.Description) {
		d.Replica = &status.Replica{Unheard: r.Unheard(), Fetch: r.Fetcher.Current(), Scrub: r.Scrubber.Status()}
		describe(config, r.Engine.Status(), &d.Node)
		d.Measure = func(out metrics.Sink) { measure(out, config, d.Node) }
	})
	transfer.Serve(s, r.Engine, func(cut *engine.Cut) (size uint64) {
		for log := range config.Partitions + 1 {
			if cut.Includes(log) {
				size += r.Storage.StoreSize(log)
			}
		}
		return size
	})
	return s.Listen(&self.Node)
}

// describe adds the engine's account to a status that has the runtime's.
func describe(config *cluster.Config, own engine.Status, node *status.Node) {
	node.Fault, node.Replica.Epoch = cmp.Or(node.Fault, own.Fault), own.Epoch
	node.Replica.Level, node.Replica.Dispute = uint8(own.Level), own.Dispute
	node.Replica.Damage, node.Replica.LastDamage = own.Damage, own.LastDamage
	var worstLag uint64
	for _, log := range own.Logs {
		position := status.Progress{Applied: log.Applied, Durable: log.Durable, Lag: log.Frontier - log.Applied}
		node.Replica.Logs, worstLag = append(node.Replica.Logs, position), max(worstLag, position.Lag)
	}
	switch {
	case own.Damage != "":
		node.Waiting = "stands aside and repairs itself from the other replicas: " + own.Damage
	case own.Dispute != "":
		node.Waiting = own.Dispute
	case own.Joining:
		node.Waiting = "joining: it rebuilds its data from the other replicas"
	case !own.Formed:
		node.Waiting = "waiting for the cluster to form"
	case worstLag > uint64(max(config.RingSize, usualLag)):
		node.Waiting = fmt.Sprintf("catching up: it is %d instances behind", worstLag)
	}
	if fetch := node.Replica.Fetch; fetch != nil {
		node.Waiting = fmt.Sprintf("%s; received from %s: %v", cmp.Or(node.Waiting, "catching up"), fetch.From, fetch.Bytes)
	}
}
