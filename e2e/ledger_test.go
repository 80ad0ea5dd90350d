package e2e

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// ledger is a load that notices a lost or a repeated write. Each of its clients increments a
// counter of its own, and requires every answer to be the one before plus one.
type ledger struct {
	t       *testing.T
	cluster *testbed.Cluster
	// acknowledged has each counter's last answer.
	acknowledged [16]atomic.Int64
	// halt ends the load at once. Each client may leave one increment with an unknown outcome.
	halt func()
}

func startLedger(t *testing.T, c *testbed.Cluster) *ledger {
	t.Helper()
	l := &ledger{t: t, cluster: c}
	l.resume()
	t.Cleanup(func() { l.halt() })
	return l
}

// resume starts the load on a new proposer, after checking that every acknowledged write is there.
func (l *ledger) resume() {
	l.t.Helper()
	client, err := proposer.Dial(l.cluster.Config)
	testbed.Must(l.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i := range l.acknowledged {
		running.Go(func() {
			if err := l.count(ctx, client, i); ctx.Err() == nil {
				l.t.Errorf("counter %d: %v", i, err)
			}
		})
	}
	l.halt = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		testbed.Must(l.t, client.Close())
	})
	l.advance(1)
}

func (l *ledger) count(ctx context.Context, client *proposer.Client, index int) error {
	key := fmt.Appendf(nil, "counter%d", index)
	command := kvcmd.AppendIncrement(nil, key, 1)
	// After a halt, the increment that was in flight may still take effect, once.
	unknown := min(l.acknowledged[index].Load(), 1)
	for {
		reply, err := client.Submit(ctx, command, key)
		if err != nil {
			return err
		}
		result, err := kvcmd.Only(reply)
		if err != nil {
			return err
		}
		last := l.acknowledged[index].Load()
		if unknown -= result.Integer - (last + 1); result.Integer <= last || unknown < 0 {
			return fmt.Errorf("%d follows %d", result.Integer, last)
		}
		l.acknowledged[index].Store(result.Integer)
	}
}

// advance waits until every counter has risen by count.
func (l *ledger) advance(count int64) {
	l.t.Helper()
	var goals [len(l.acknowledged)]int64
	for i := range goals {
		goals[i] = l.acknowledged[i].Load() + count
	}
	testbed.Eventually(l.t, "writes to be acknowledged", func() error {
		if l.t.Failed() {
			l.t.FailNow()
		}
		for i, goal := range goals {
			if reached := l.acknowledged[i].Load(); reached < goal {
				return fmt.Errorf("counter %d is at %d of %d", i, reached, goal)
			}
		}
		return nil
	})
}
