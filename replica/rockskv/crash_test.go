package rockskv

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

var seeds = flag.Uint64("disk.seeds", 1, "seeds of the tests of power losses and damage")

// The smallest budget makes many logs, flushes and compactions of few writes.
func TestPowerLossLeavesAPrefix(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { statetest.PowerLosses(t, newOpener(t, 1, 1).Open, seed, 60) })
	}
}

func TestDiskFillsAtAnyMoment(t *testing.T) {
	statetest.FullAtAnyMoment(t, newOpener(t, 1, 1).Open, 10*int(*seeds))
}

// named returns the files whose names contain part, in order.
func named(files statetest.Files, part string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return !strings.Contains(name, part) })
}

// The power fails just after the store has moved on to a second log, of which everything was written
// back, while the first has only what was fsynced.
func TestANewerLogDoesNotFollowTheLostEndOfAnOlderOne(t *testing.T) {
	for _, synced := range []int{0, 10} {
		opener := newOpener(t, 1, 1)
		opened, dir := create(t, opener)
		written := 0
		put := func() {
			written++
			statetest.Must(t, opened.Write([]state.Write{
				{Key: fmt.Append(nil, written), Value: make([]byte, 1000)},
				{Space: state.Replication, Key: []byte("position"), Value: fmt.Append(nil, written)},
			}))
		}
		for range synced {
			put()
		}
		statetest.Must(t, opened.Sync())
		image := statetest.ReadFiles(t, dir)
		for logCount(t, dir) == 1 {
			put()
		}
		statetest.Must(t, opened.Close())
		later := statetest.ReadFiles(t, dir)
		newest := slices.Max(named(later, ".log"))
		image = image.With(newest, later[newest])
		for _, files := range []statetest.Files{image, image.With(inspect.SyncedFile, nil)} {
			recovered, err := opener.Open(files.Put(t), false)
			statetest.Must(t, err)
			held := statetest.Read(t, recovered)
			if position, _ := strconv.Atoi(held[state.Replication]["position"]); position != synced || len(held[state.Data]) != synced {
				t.Errorf("%d writes were synced, and the store opens at write %d with %d keys", synced, position, len(held[state.Data]))
			}
			statetest.Must(t, recovered.Close())
		}
	}
}
