package e2e

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

var expiringKeys = flag.Int("expiring-keys", 1_000_000, "the keys that BenchmarkMassExpiry lets expire together")

func benchmarkStore(b *testing.B) (*testbed.Cluster, *kv.Client) {
	c := testbed.StartDev(b, "--colocate")
	client, err := proposer.Dial(c.Config)
	testbed.Must(b, err)
	b.Cleanup(func() { testbed.Must(b, client.Close()) })
	return c, kv.New(client)
}

// inParallel makes count calls, with some number pending at a time.
func inParallel(b *testing.B, callers, count int, call func(i int) error) {
	var next atomic.Int64
	var group sync.WaitGroup
	for range callers {
		group.Go(func() {
			for i := int(next.Add(1)); i <= count && !b.Failed(); i = int(next.Add(1)) {
				if err := call(i); err != nil {
					b.Error(err)
				}
			}
		})
	}
	group.Wait()
}

// BenchmarkExpiry shows what the extra round of readings costs.
func BenchmarkExpiry(b *testing.B) {
	_, store := benchmarkStore(b)
	ctx, value := context.Background(), make([]byte, 64)
	get := func(key string) error {
		_, _, err := store.Get(ctx, key)
		return err
	}
	for _, kind := range []struct {
		name, prefix string
		call         func(key string) error
	}{
		{"put", "p", func(key string) error { return store.Put(ctx, key, value) }},
		{"get", "p", get},
		{"put-expiring", "e", func(key string) error { return store.PutFor(ctx, key, value, time.Hour) }},
		{"get-expiring", "e", get},
	} {
		for _, callers := range []int{256, 1} {
			b.Run(fmt.Sprintf("%s/callers=%d", kind.name, callers), func(b *testing.B) {
				inParallel(b, callers, b.N, func(i int) error { return kind.call(fmt.Sprint(kind.prefix, i%1000)) })
			})
		}
	}
}

// BenchmarkMassExpiry times another key's puts before and while many keys are freed.
func BenchmarkMassExpiry(b *testing.B) {
	c, store := benchmarkStore(b)
	const perCall = 500
	ctx := context.Background()
	deadline := time.Now().Add(2*time.Second + time.Duration(*expiringKeys)*100*time.Microsecond)
	inParallel(b, 4, *expiringKeys/perCall, func(call int) error {
		var txn kv.Txn
		for i := range perCall {
			key := fmt.Sprintf("{%d}%d", call, i)
			txn.Then = append(txn.Then, kv.Put(key, nil), kv.ExpireAt(key, deadline))
		}
		_, _, err := store.Txn(ctx, txn)
		return err
	})
	if time.Until(deadline) < time.Second {
		b.Fatal("the keys were not all stored in time")
	}
	measure := func(name string, done func() bool) {
		var times []time.Duration
		for len(times)%200 != 1 || !done() {
			start := time.Now()
			testbed.Must(b, store.Put(ctx, "other", nil))
			times = append(times, time.Since(start))
		}
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1e3, name+"-median-ms")
		b.ReportMetric(times[len(times)*99/100].Seconds()*1e3, name+"-p99-ms")
		b.ReportMetric(times[len(times)-1].Seconds()*1e3, name+"-max-ms")
	}
	time.Sleep(time.Until(deadline) - time.Second)
	measure("before", func() bool { return time.Now().After(deadline) })
	nodes, wakes, changed := observe(b, c), 0.0, time.Now()
	measure("during", func() bool {
		if now := nodes.sum("replica0", "machine_wakes"); now != wakes {
			wakes, changed = now, time.Now()
		}
		return time.Since(changed) > time.Second
	})
	b.ReportMetric(changed.Sub(deadline).Seconds(), "freeing-s")
}
