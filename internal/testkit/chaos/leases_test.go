package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

const (
	leaseCallers = 6
	// leaseCommands keeps each lock's journal short, since every command rewrites it.
	leaseCommands = 1500
	// skew is how far the clocks that count as right are from the true time.
	skew = 5 * time.Millisecond
)

// Locks are taken, renewed and left to expire under the usual faults, while one replica's clock jumps.
func TestLeasesUnderWrongClocks(t *testing.T) {
	testbed.Binary(t)
	for round := range uint64(max(1, int(*total / *roundTime)/2)) {
		t.Run(fmt.Sprintf("seed=%d", *firstSeed+round), func(t *testing.T) { playLeases(t, *firstSeed+round) })
	}
}

func playLeases(t *testing.T, seed uint64) {
	offsets, random := t.TempDir(), rand.New(rand.NewPCG(seed, 1))
	t.Setenv("PPAXOS_CLOCK_OFFSETS", offsets)
	setClock := func(replica uint64, offset time.Duration) {
		if err := os.WriteFile(filepath.Join(offsets, fmt.Sprint("replica", replica%3)), []byte(offset.String()), 0o600); err != nil {
			t.Error(err)
		}
	}
	setClock(seed+1, skew)
	setClock(seed+2, -skew)
	site := newSite(t, seed, random)
	client := dial(site)
	defer func() { testbed.Must(t, client.Close()) }()
	submit := func(command []byte, keys ...[]byte) ([]byte, error) {
		ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
		defer cancel()
		return client.Submit(ctx, command, keys...)
	}
	// The wall clock, as the replicas have it, and not Go's monotonic one.
	now := func() time.Time { return time.Now().Round(0) }
	leases := history.NewLeases(history.LeaseWorkload{Locks: 12, Longest: 300 * time.Millisecond, Now: now, Early: 2 * skew})

	running, stop := context.WithCancel(t.Context())
	var group sync.WaitGroup
	defer group.Wait()
	defer stop()
	group.Go(func() {
		for random := rand.New(rand.NewPCG(seed, 2)); running.Err() == nil; time.Sleep(150 * time.Millisecond) {
			setClock(seed, pick[time.Duration](random, -1, 1)*pick(random, 15*time.Millisecond, 100*time.Millisecond, time.Second, time.Hour))
		}
	})
	for caller := range uint64(leaseCallers) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, 3+caller))
			for i := 0; i < leaseCommands && running.Err() == nil; i++ {
				op := leases.Begin(random)
				reply, err := submit(op.Command, op.Keys...)
				if err == nil {
					err = leases.Acknowledge(op, reply)
				}
				if err != nil {
					t.Errorf("%v: %v", op, err)
					return
				}
				time.Sleep(time.Duration(random.Int64N(int64(8 * time.Millisecond))))
			}
		})
	}
	injected := torment(site, random, *roundTime)
	site.waitUntilWhole()
	stop()
	group.Wait()
	journals, err := submit(leases.Audit())
	testbed.Must(t, err)
	counts, err := leases.Check(journals)
	testbed.Must(t, err)
	if counts.Acquired == 0 {
		t.Error("no lock was taken")
	}
	t.Logf("%+v, faults %v", counts, injected)
	site.waitUntilWhole()
	site.mustRun("verify")
	site.stop()
}
