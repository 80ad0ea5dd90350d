// Package replica runs one replica of a cluster around a state machine.
//
// Packets flow from RX loops through workers to TX loops, over single-producer rings. The workers
// learn what was chosen, apply it in order and reply. Whatever may block for long runs on
// goroutines beside them: membership, fsync, checkpoint transfers and the scrub.
package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/replicaapi"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/server"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/encrypted"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/udp"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/echo"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// StateMachine is what a cluster replicates.
type StateMachine = state.Machine

// Config says which replica to run, and on what.
type Config struct {
	Cluster *cluster.Config
	// Name is the replica's name in the cluster file.
	Name    string
	Machine StateMachine
	// OpenStore opens each partition's store. Nil means filestore.Open.
	OpenStore state.Opener
	// StoreCounters, unless nil, adds the stores' statistics to the metrics. Any goroutine may call it.
	StoreCounters func() map[string]uint64
	// Transport has a receiver for each RX loop and a sender for each TX loop, and at least one of
	// each. The caller closes it. Nil means kernel UDP at the replica's address. If the cluster encrypts
	// its packets, Run does that on top of either.
	Transport packet.Transport
	// Join rebuilds missing data from the other replicas. Without it, missing data is an error.
	Join bool
	// Clock is the wall clock that this replica contributes to the cluster's time. Nil means time.Now.
	Clock func() time.Time
	// Log may be nil.
	Log *zap.Logger
}

// Run serves until ctx ends. It then answers the commands in hand, syncs its stores and returns nil.
// While it runs, GOMAXPROCS is higher by the number of its poll loops.
func Run(ctx context.Context, config Config) (err error) {
	node, err := config.complete()
	if err != nil {
		return err
	}
	closeLater := func(resource io.Closer) { err = errors.Join(err, resource.Close()) }
	storage, err := whenThereIsRoom(ctx, config.Log, func() (*datadir.Storage, error) {
		return datadir.Open(config.Cluster, config.Name, config.OpenStore, config.Join)
	})
	if err != nil {
		return err
	}
	defer closeLater(storage)
	storage.LogMended(config.Log)
	defer storage.Watchdog().Start(config.Log)()
	if config.Transport == nil {
		options := udp.Options{
			Cluster: config.Cluster, Addr: packet.AddrFrom(node.Address), Receivers: node.RXCores, Senders: node.TXCores,
		}
		if config.Transport, err = udp.Open(options); err != nil {
			return err
		}
		defer closeLater(config.Transport)
	}
	if config.Transport, err = encrypted.Member(config.Transport, config.Cluster, &node.Node); err != nil {
		return err
	}
	paths, err := newDatapath(node, config.Transport)
	if err != nil {
		return err
	}
	defer closeLater(paths)
	chores := newChores(config)
	settings := engine.Config{
		Cluster: config.Cluster, Name: config.Name, Machine: config.Machine, Storage: storage,
		Nonce: 1 + rand.Uint32N(1<<32-1), Join: config.Join, Wall: config.Clock, Log: config.Log,
		Hooks: engine.Hooks{
			WakeWorker: paths.wakeWorker, WakeControl: paths.control.bell.Wake,
			WantSync: chores.wantSync, WantCheckpoint: chores.wantCheckpoint, WantScrub: chores.wantScrub,
		},
	}
	core, err := whenThereIsRoom(ctx, config.Log, func() (*engine.Engine, error) { return engine.Open(settings) })
	if err != nil {
		return err
	}
	defer closeLater(core)
	defer closeLater(chores.scrubber)
	paths.attach(core, echo.NewResponder(config.Cluster))
	peers := newHearing(config.Cluster, config.Name, poll.Now())
	paths.control.hearing = peers
	listener, err := replicaapi.Serve(config.adminOptions(core, storage, paths), replicaapi.Replica{
		Engine: core, Storage: storage, Fetcher: chores.fetcher, Scrubber: chores.scrubber,
		Unheard: func() []string { return peers.unheard(poll.Now()) },
	})
	if err != nil {
		return err
	}
	config.Log.Info("serving", zap.Stringer("address", config.Transport.Addr()), zap.Int("rx_cores", node.RXCores),
		zap.Int("workers", node.Workers), zap.Int("tx_cores", node.TXCores))
	defer poll.ReserveProcessors(node.Loops() + 1)()
	return serve(ctx, config, core, storage, paths, chores, listener)
}

// serve starts every goroutine, and stops each before those that it depends on.
func serve(
	ctx context.Context, config Config, core *engine.Engine, storage *datadir.Storage, paths *datapath, chores *chores, listener io.Closer,
) error {
	ctx, fail := context.WithCancel(ctx)
	defer fail()
	background := func(run func() error) <-chan error {
		result := make(chan error, 1)
		go func() {
			result <- run()
			fail()
		}()
		return result
	}
	stopSyncing := chores.startSyncing(core)
	loops := background(func() error { return config.Transport.Launch(paths.loops()) })
	control := background(paths.control.run)
	fetcher := background(func() error {
		chores.fetchCheckpoints(ctx, core)
		return nil
	})
	scrubber := background(func() error {
		chores.scrubber.Run(ctx, scrubTarget{core, storage, config.Cluster.Partitions + 1})
		return nil
	})

	<-ctx.Done()
	err := errors.Join(listener.Close(), <-fetcher, <-scrubber)
	paths.control.halt()
	err = errors.Join(<-control, err)
	paths.halt()
	err = errors.Join(<-loops, err)
	stopSyncing()
	return err
}

// complete fills in the defaults and returns the replica's entry in the cluster file.
func (c *Config) complete() (*cluster.Replica, error) {
	if c.Cluster == nil || c.Machine == nil {
		return nil, errors.New("a replica.Config needs a Cluster and a Machine")
	}
	if c.Clock == nil {
		c.Clock = time.Now
	}
	if c.OpenStore == nil {
		c.OpenStore = filestore.Open
	}
	if c.Log == nil {
		c.Log = zap.NewNop()
	}
	node, err := c.Cluster.Replica(c.Name)
	if err == nil && node.Workers < 1 {
		return nil, fmt.Errorf("%s has no workers: call Complete on a cluster.Config that is built in code", c.Name)
	}
	return node, err
}

func (c *Config) adminOptions(core *engine.Engine, storage *datadir.Storage, paths *datapath) server.Options {
	options := server.Options{
		Cluster: c.Cluster, Name: c.Name, Log: c.Log, Latencies: storage.Latencies(),
		Counters: map[string]func() map[string]uint64{
			"engine": core.Counters, "transport": c.Transport.Counters, "rings": paths.counters,
		},
	}
	options.Latencies["apply"] = &paths.applyLatency
	if c.StoreCounters != nil {
		options.Counters["store"] = c.StoreCounters
	}
	return options
}
