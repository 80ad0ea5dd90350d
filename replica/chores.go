package replica

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/ops/scrub"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// The pause after a checkpoint transfer. It doubles with each failure in a row, which also bounds
// the rate of log lines.
const (
	shortestFetchPause = 100 * time.Millisecond
	longestFetchPause  = 5 * time.Second
)

// chores are the slow jobs that the engine asks for. Each channel holds one request: the engine
// never waits, and asking twice is the same as asking once.
type chores struct {
	syncs       []chan struct{}
	checkpoints chan int
	fetcher     *transfer.Fetcher
	scrubber    *scrub.Scrubber
}

func newChores(config Config) *chores {
	c := &chores{
		syncs: make([]chan struct{}, config.Cluster.Partitions+1), checkpoints: make(chan int, 1),
		fetcher:  &transfer.Fetcher{Cluster: config.Cluster, Name: config.Name, Log: config.Log},
		scrubber: scrub.New(config.Cluster, config.Name, config.Log),
	}
	for log := range c.syncs {
		c.syncs[log] = make(chan struct{}, 1)
	}
	return c
}

func (c *chores) wantSync(log int) {
	select {
	case c.syncs[log] <- struct{}{}:
	default:
	}
}

func (c *chores) wantCheckpoint(peer int) {
	select {
	case c.checkpoints <- peer:
	default:
	}
}

func (c *chores) wantScrub(cut *engine.Cut) { c.scrubber.Take(cut) }

// startSyncing runs a goroutine for each log, so that one slow disk delays no other.
func (c *chores) startSyncing(core *engine.Engine) (stop func()) {
	var running sync.WaitGroup
	stopping := make(chan struct{})
	for log, wanted := range c.syncs {
		running.Go(func() {
			for {
				select {
				case <-wanted:
					core.Sync(log)
				case <-stopping:
					return
				}
			}
		})
	}
	return func() {
		close(stopping)
		running.Wait()
	}
}

// fetchCheckpoints runs one transfer at a time until ctx ends.
func (c *chores) fetchCheckpoints(ctx context.Context, core *engine.Engine) {
	pause := shortestFetchPause
	for {
		select {
		case peer := <-c.checkpoints:
			if c.fetchCheckpoint(ctx, core, peer) {
				pause = shortestFetchPause
			} else {
				pause = min(2*pause, longestFetchPause)
			}
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		// A request from before or during the transfer is out of date. The engine repeats a live one.
		select {
		case <-c.checkpoints:
		default:
		}
	}
}

func (c *chores) fetchCheckpoint(ctx context.Context, core *engine.Engine, peer int) (installed bool) {
	name := c.fetcher.Cluster.Replicas[peer].Name
	log, start := c.fetcher.Log.With(zap.String("peer", name)), time.Now()
	log.Info("fetching a checkpoint")
	err := c.fetcher.Fetch(ctx, name, core)
	switch {
	case err == nil:
		log.Info("fetched a checkpoint", zap.Duration("took", time.Since(start)))
	case ctx.Err() == nil:
		log.Warn("could not fetch a checkpoint", zap.Error(err))
	}
	return err == nil
}
