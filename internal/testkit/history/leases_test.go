package history

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
)

// playLeases runs commands a millisecond apart on a store whose clock is off by skew, a function of the
// number of commands. One reply in ten is lost.
func playLeases(t *testing.T, skew func(commands int) time.Duration, meddle func(commands int, tx *statetest.Tx)) (LeaseCounts, error) {
	now, random, tx := time.Unix(1e9, 0), rand.New(rand.NewPCG(1, 1)), &statetest.Tx{Timed: true}
	leases := NewLeases(LeaseWorkload{Locks: 2, Longest: 40 * time.Millisecond, Now: func() time.Time { return now }, Late: 2 * time.Millisecond})
	for i := range 2000 {
		now = now.Add(time.Millisecond)
		tx.Time = now.Add(skew(i))
		meddle(i, tx)
		op := leases.Begin(random)
		reply, err := tx.Run(kvcmd.Machine{}, op.Command)
		statetest.Must(t, err)
		if i%10 != 0 {
			statetest.Must(t, leases.Acknowledge(op, reply))
		}
	}
	reply, err := tx.Run(kvcmd.Machine{}, leases.Audit())
	statetest.Must(t, err)
	return leases.Check(reply)
}

func TestTheLeaseCheckPassesASoundStoreAndFindsEachFault(t *testing.T) {
	right, leave := func(int) time.Duration { return 0 }, func(int, *statetest.Tx) {}
	if counts, err := playLeases(t, right, leave); err != nil || min(counts.Acquired, counts.Renewed, counts.Expired) == 0 {
		t.Fatalf("%+v, %v", counts, err)
	}
	for want, skew := range map[string]func(int) time.Duration{
		"early":         func(i int) time.Duration { return time.Duration(i-2000) * time.Millisecond },
		"has not ended": func(i int) time.Duration { return time.Duration(-i) * time.Millisecond / 2 },
		"ahead":         func(int) time.Duration { return time.Second },
	} {
		if _, err := playLeases(t, skew, leave); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	for want, meddle := range map[string]func(int, *statetest.Tx){
		"came back": func(i int, tx *statetest.Tx) {
			if _, held := tx.Data["lock{0}"]; i > 100 && !held {
				tx.Data["lock{0}"] = []byte("0")
			}
		},
		"durability": func(i int, tx *statetest.Tx) {
			if i == 1000 {
				clear(tx.Data)
				clear(tx.Annex)
			}
		},
	} {
		if _, err := playLeases(t, right, meddle); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
