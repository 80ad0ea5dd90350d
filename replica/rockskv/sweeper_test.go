package rockskv

import (
	"fmt"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

func TestScansStopSteppingOverDeletedKeys(t *testing.T) {
	const keys, perBatch = 25_000, 500
	for name, test := range map[string]struct {
		memory int64
		// after is a key that follows the deleted ones, if any does.
		after  string
		reopen bool
	}{
		"in a write buffer":   {defaultBudget, "z", false},
		"in many tables":      {8 << 20, "z", false},
		"in one table alone":  {defaultBudget, "", true},
		"at the family's end": {defaultBudget, "", false},
	} {
		t.Run(name, func(t *testing.T) {
			opener, model := newOpener(t, test.memory, 1), statetest.NewModel()
			opened, dir := create(t, opener)
			for _, remove := range []bool{false, true} {
				for first := 0; first < keys; first += perBatch {
					writes := make([]state.Write, perBatch)
					for i := range writes {
						writes[i] = state.Write{Key: fmt.Appendf(nil, "gone:%06d", first+i), Value: []byte("v"), Delete: remove}
					}
					statetest.Must(t, model.Write(opened, writes...))
				}
			}
			statetest.Must(t, model.Write(opened, state.Write{Key: []byte(test.after), Value: []byte("kept")}))
			if test.reopen {
				statetest.Must(t, opened.Close())
				var err error
				opened, err = opener.Open(dir, false)
				statetest.Must(t, err)
			}
			cost := func() uint64 {
				before := opener.Counters()["scanned_tombstones"]
				statetest.Must(t, opened.Scan(state.Data, []byte("gone:"), func(_, _ []byte) bool { return false }))
				return opener.Counters()["scanned_tombstones"] - before
			}
			if first := cost(); first < sweepAfter {
				t.Fatalf("the first scan stepped over only %d tombstones", first)
			}
			eventually(t, "a sweep", func() bool { return opener.Counters()["tombstone_sweeps"] == 1 })
			if later := cost(); later != 0 {
				t.Errorf("after the sweep a scan stepped over %d tombstones", later)
			}
			model.Check(t, opened)
			statetest.Must(t, opened.Close())
		})
	}
}
