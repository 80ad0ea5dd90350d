package kv_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

const lease = 10 * time.Second

// link is one client's way to the cluster.
type link struct {
	cluster *statetest.Submitter
	// replyDelay holds back each reply, and failures counts the commands that are yet to be refused.
	replyDelay, failures atomic.Int64
}

func (l *link) Submit(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	if l.failures.Add(-1) >= 0 {
		return nil, proposer.ErrQueueFull
	}
	reply, err := l.cluster.Submit(ctx, command, keys...)
	select {
	case <-time.After(time.Duration(l.replyDelay.Load())):
		return reply, err
	case <-ctx.Done():
		return nil, errors.Join(proposer.ErrOutcomeUnknown, ctx.Err())
	}
}

// withClients runs a test on a simulated clock, with two clients. The first has the link.
func withClients(t *testing.T, test func(t *testing.T, first, second *kv.Client, way *link)) {
	synctest.Test(t, func(t *testing.T) {
		way := &link{cluster: &statetest.Submitter{Machine: kvcmd.Machine{}, Now: time.Now}}
		test(t, kv.New(way), kv.New(way.cluster), way)
	})
}

func mustLock(t *testing.T, client *kv.Client) *kv.Lock {
	t.Helper()
	lock, err := client.Lock(t.Context(), "lock", lease)
	statetest.Must(t, err)
	return lock
}

func requireError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestKeysLastForTheirLifetimes(t *testing.T) {
	withClients(t, func(t *testing.T, store, _ *kv.Client, _ *link) {
		ctx := t.Context()
		requireError(t, store.PutFor(ctx, "k", nil, 0), proposer.ErrNotRun)
		expect(t, false, nil)(store.Expire(ctx, "k", time.Second))
		expect(t, nil)(store.PutFor(ctx, "k", []byte("1"), time.Second-time.Microsecond))
		expect(t, int64(2), nil)(store.Increment(ctx, "k", 1))
		expect(t, time.Second, true, nil)(store.Lifetime(ctx, "k"))
		expect(t, true, nil)(store.Persist(ctx, "k"))
		expect(t, true, nil)(store.Persist(ctx, "k"))
		expect(t, time.Duration(0), true, nil)(store.Lifetime(ctx, "k"))
		expect(t, true, []kv.Result{{Found: true}, {Found: true, Lifetime: time.Hour}}, nil)(store.Txn(ctx, kv.Txn{
			Then: []kv.Op{kv.ExpireAt("k", time.Now().Add(time.Hour)), kv.Lifetime("k")},
		}))
		time.Sleep(time.Hour - time.Nanosecond)
		expect(t, []byte("2"), true, nil)(store.Get(ctx, "k"))
		time.Sleep(2 * time.Millisecond)
		expect(t, time.Duration(0), false, nil)(store.Lifetime(ctx, "k"))
		expect(t, false, nil)(store.Persist(ctx, "k"))
	})
}

func TestExpiryWaitsForTheUpgradeAndThenSaysWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, cluster := newStore()
		requireError(t, store.PutFor(t.Context(), "k", nil, time.Hour), kv.ErrNotUpgraded)
		tries := 0
		upgrading := submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
			if tries++; tries == 3 {
				cluster.Now = time.Now
			}
			return cluster.Submit(ctx, command, keys...)
		})
		expect(t, nil)(kv.New(upgrading).PutFor(t.Context(), "k", nil, time.Hour))
	})
}

type submitFunc func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error)

func (f submitFunc) Submit(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	return f(ctx, command, keys...)
}

func TestHoldersTakeTurnsWithRisingTokens(t *testing.T) {
	withClients(t, func(t *testing.T, store, _ *kv.Client, _ *link) {
		var holders, token atomic.Int64
		var group sync.WaitGroup
		for range 5 {
			group.Go(func() {
				lock, err := store.Lock(t.Context(), "lock", lease)
				if err != nil || holders.Add(1) != 1 || token.Swap(lock.Token()) >= lock.Token() {
					t.Errorf("a second holder or an old token; %v", err)
					return
				}
				time.Sleep(3 * lease)
				holders.Add(-1)
				if err := errors.Join(lock.Context().Err(), lock.Unlock(t.Context())); err != nil || lock.Context().Err() == nil {
					t.Errorf("the lock was not held until Unlock: %v", err)
				}
			})
		}
		group.Wait()
	})
}

// The renewals reach the cluster late or not at all, as far as the holder can tell.
func TestAHolderThatHearsNothingStopsBeforeTheNextStarts(t *testing.T) {
	for _, delay := range []time.Duration{0, lease / 3} {
		withClients(t, func(t *testing.T, first, second *kv.Client, way *link) {
			way.replyDelay.Store(int64(delay))
			lost := mustLock(t, first)
			time.Sleep(2 * lease)
			expect(t, nil)(lost.Context().Err())
			way.failures.Store(1 << 30)
			<-lost.Context().Done()
			stopped := time.Now()
			requireError(t, context.Cause(lost.Context()), kv.ErrLockLost)
			next := mustLock(t, second)
			if time.Since(stopped) < lease/5 || next.Token() <= lost.Token() {
				t.Errorf("the next holder came %v later, with the token %d after %d", time.Since(stopped), next.Token(), lost.Token())
			}
			way.failures.Store(0)
			requireError(t, lost.Unlock(t.Context()), kv.ErrLockLost)
			expect(t, nil)(next.Unlock(t.Context()))
		})
	}
}

func TestALockOutlastsFailedRenewalsButNotItsKey(t *testing.T) {
	withClients(t, func(t *testing.T, first, second *kv.Client, way *link) {
		lock := mustLock(t, first)
		way.failures.Store(10)
		time.Sleep(2*lease + time.Millisecond)
		expect(t, nil)(lock.Context().Err())
		expect(t, true, nil)(second.Delete(t.Context(), "lock"))
		time.Sleep(lease / 4)
		requireError(t, context.Cause(lock.Context()), kv.ErrLockLost)
	})
}

func TestAFailedWaitLeavesNoLockBehind(t *testing.T) {
	withClients(t, func(t *testing.T, first, second *kv.Client, way *link) {
		_, err := first.TryLock(t.Context(), "lock", time.Millisecond)
		requireError(t, err, proposer.ErrNotRun)

		way.replyDelay.Store(int64(2 * lease))
		_, err = first.TryLock(t.Context(), "lock", lease)
		requireError(t, err, kv.ErrLockLost)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = first.Lock(ctx, "lock", lease)
		requireError(t, err, context.DeadlineExceeded)
		lock, err := second.TryLock(t.Context(), "lock", lease)
		statetest.Must(t, err)

		_, err = second.TryLock(t.Context(), "lock", lease)
		requireError(t, err, kv.ErrLocked)
		expect(t, nil)(lock.Unlock(t.Context()))
	})
}
