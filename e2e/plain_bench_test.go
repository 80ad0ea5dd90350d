package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// replicaCPU returns the time for which the threads of all replicas have run.
func replicaCPU(b *testing.B, c *testbed.Cluster) (total time.Duration) {
	for _, replica := range c.Config.Replicas {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", c.Pid(replica.Name)))
		testbed.Must(b, err)
		for _, thread := range threads {
			text, err := os.ReadFile(thread)
			testbed.Must(b, err)
			var ran time.Duration
			_, err = fmt.Sscan(string(text), &ran)
			testbed.Must(b, err)
			total += ran
		}
	}
	return total
}

// BenchmarkPlainBesideADeadline gives a replica's CPU for a plain call while another key of its partition has a
// deadline, and while none has. The two take short turns, so that the machine's other work falls on both alike.
func BenchmarkPlainBesideADeadline(b *testing.B) {
	const callers, turn = 512, 5000
	c := testbed.StartDev(b, "--colocate", "--partitions", "1")
	client, err := proposer.Dial(c.Config)
	testbed.Must(b, err)
	b.Cleanup(func() { testbed.Must(b, client.Close()) })
	store, ctx, value := kv.New(client), b.Context(), make([]byte, 64)
	for _, kind := range []struct {
		name string
		call func(i int) error
	}{
		{"put", func(i int) error { return store.Put(ctx, fmt.Sprint("key:", i), value) }},
		{"get", func(i int) error {
			_, _, err := store.Get(ctx, fmt.Sprint("key:", i))
			return err
		}},
	} {
		b.Run(kind.name, func(b *testing.B) {
			measure := func() float64 {
				// The replicas that did not answer the change of the deadline get past it first.
				inParallel(b, callers, turn/5, kind.call)
				before := replicaCPU(b, c)
				inParallel(b, callers, turn, kind.call)
				return (replicaCPU(b, c) - before).Seconds() * 1e6 / float64(turn*len(c.Config.Replicas))
			}
			var with, without float64
			for b.Loop() {
				testbed.Must(b, store.PutFor(ctx, "lock", value, time.Hour))
				with += measure()
				testbed.Must(b, store.Put(ctx, "lock", value))
				without += measure()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(with/float64(b.N), "with-µs/call")
			b.ReportMetric(without/float64(b.N), "without-µs/call")
			b.ReportMetric(with/without, "ratio")
		})
	}
}
