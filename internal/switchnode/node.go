// Package switchnode runs one software switch: the pipeline, its vote log and, on a leader, the
// coordinator, all in one poll loop.
package switchnode

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"sync"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/latency"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/switchapi"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/encrypted"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/echo"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/probation"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/relay"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/swpipeline"
)

// Config says which switch to run.
type Config struct {
	Cluster *cluster.Config
	// Node is a software switch of the cluster.
	Node *cluster.Switch
	// Transport has one receiver, which also gets the packets for Aliases. The caller closes it.
	Transport packet.Transport
	Log       *zap.Logger
}

// Aliases returns the addresses that a switch answers to beside its own.
func Aliases(config *cluster.Config, node *cluster.Switch) []packet.Addr {
	if node.Router && config.LeaderAddress.IsValid() {
		return []packet.Addr{packet.AddrFrom(config.LeaderAddress)}
	}
	return nil
}

// Run serves until ctx ends. It then returns nil once a leader has handed over and the packets in hand
// have been answered.
func Run(ctx context.Context, config Config) (err error) {
	closeLater := func(resource io.Closer) { err = errors.Join(err, resource.Close()) }
	if config.Transport, err = encrypted.Member(config.Transport, config.Cluster, &config.Node.Node); err != nil {
		return err
	}
	votes, err := openVoteLog(config.Cluster, config.Node, config.Log)
	if err != nil {
		return err
	}
	var journal store
	var damage error
	latencies := map[string]*latency.Histogram{}
	var watchdog *datadir.Watchdog
	if votes != nil {
		defer closeLater(votes)
		votes.lock.LogMended(config.Log)
		journal, latencies["fsync"] = votes, &votes.commits
		watchdog, damage = votes.watchdog, votes.damage
		defer watchdog.Start(config.Log)()
	}
	l, err := newLoop(config, journal, damage)
	if err != nil {
		return err
	}
	// No other switch can stand in for one that holds a majority, so its files may be the last copy of a vote.
	if damage != nil && config.Node.Acceptors < members.New(config.Cluster).AcceptorQuorum() {
		tidying, cancel := context.WithCancel(ctx)
		var tidy sync.WaitGroup
		tidy.Go(func() { l.recovery.tidy(tidying, config.Node.DataDir, config.Log) })
		defer tidy.Wait()
		defer cancel()
	}
	listener, err := switchapi.Serve(
		server.Options{
			Cluster: config.Cluster, Name: config.Node.Name, Log: config.Log,
			Counters: l.counterSources(config.Transport), Latencies: latencies, Watchdog: watchdog,
		},
		switchapi.Switch{Coordinator: l.coordinator, OnLoop: l.call, Fault: l.fault, Waiting: l.recovery.waiting},
	)
	if err != nil {
		return err
	}
	defer closeLater(listener)

	defer poll.ReserveProcessors(1)()
	defer context.AfterFunc(ctx, l.leave)()
	config.Log.Info("serving", zap.Stringer("address", config.Transport.Addr()), zap.Bool("leader", config.Node.Leader),
		zap.Int("acceptors", config.Node.Acceptors), zap.String("durability", string(config.Cluster.Durability)))
	return config.Transport.Launch([]func(){func() { l.run(config.Node.BusyPoll) }})
}

// newLoop takes nil votes for a switch without a vote log, and the damage of one that was put aside.
func newLoop(config Config, votes store, damage error) (*loop, error) {
	var journal swpipeline.Journal = votes
	var aside *writer
	if votes != nil && config.Node.Leader {
		aside = newWriter(votes, config.Transport.Receivers()[0].Wake)
		journal = aside
	}
	// Zero stands for no nonce on the wire.
	nonce := 1 + rand.Uint32N(1<<32-1)
	pipeline, err := swpipeline.New(config.Cluster, config.Node.Name, nonce, journal)
	if err != nil {
		return nil, err
	}
	l := &loop{
		receiver:    config.Transport.Receivers()[0],
		sender:      config.Transport.Senders()[0],
		self:        packet.AddrFrom(config.Node.Address),
		pipeline:    pipeline,
		writer:      aside,
		recovery:    newRecovery(damage),
		echo:        echo.NewResponder(config.Cluster),
		outage:      outage{log: config.Log},
		obstruction: obstruction{log: config.Log},
		calls:       make(chan func(), 1),
		ended:       make(chan struct{}),
	}
	if journal == nil {
		l.queuer, _ = l.sender.(queuer)
	} else {
		l.guard = probation.New(probation.Config{
			Cluster: config.Cluster, Node: config.Node, Pipeline: pipeline, Nonce: nonce, FirstToken: rand.Uint32(), Log: config.Log,
		})
		l.recovery.follow(l.guard)
	}
	for _, alias := range Aliases(config.Cluster, config.Node) {
		l.alias = alias
	}
	if config.Node.Leader {
		l.relay = relay.New(config.Cluster, config.Node)
		l.coordinator, err = coordinator.New(coordinator.Config{
			Cluster: config.Cluster, Name: config.Node.Name, Seed: rand.Uint64(), Log: config.Log,
		})
	}
	return l, err
}

// fault returns what keeps the switch from working, or nil. Any goroutine may call it.
func (l *loop) fault() error { return errors.Join(l.outage.fault(), l.obstruction.fault()) }

func (l *loop) counterSources(transport packet.Transport) map[string]func() map[string]uint64 {
	sources := map[string]func() map[string]uint64{
		"transport": transport.Counters,
		"pipeline": func() map[string]uint64 {
			totals := l.pipeline.Counters()
			totals["drop_storage_down"] = l.outage.dropped.Load()
			return totals
		},
	}
	if l.guard != nil {
		sources["probation"] = l.guard.Counters
	}
	if l.coordinator != nil {
		sources["coordinator"] = l.coordinator.Counters
		sources["relay"] = l.relay.Counters
	}
	return sources
}
