package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

// scripted is a trial that gives the next of its values in each round, and fails for 0.
func scripted(name string, order *[]string, values ...float64) figure {
	return trial{name, func(context.Context, *lab) (figures, error) {
		*order = append(*order, name)
		value := values[0]
		if values = values[1:]; value == 0 {
			return figures{peak: 1e9}, errors.New("it broke")
		}
		return figures{peak: value}, nil
	}}.its(peak)
}

func TestTrialsTakeTurnsAndTargetsJudgeTheMedianRatio(t *testing.T) {
	var order []string
	ours, theirs := scripted("ours", &order, 3000, 9000, 2000), scripted("theirs", &order, 1000, 1000, 2000)
	broken := scripted("broken", &order, 5, 0, 5)
	rows := []row{{"r", []line{
		{"met", perSecond, ours, "peer", theirs, atLeast(3)},
		{"missed", perSecond, ours, "peer", theirs, atLeast(4)},
		{label: "alone", unit: plain, value: theirs, target: atMost(1000)},
		{"failed", plain, ours, "peer", broken, atLeast(1)},
	}}}
	measured, err := measure(t.Context(), nil, rows, 3)
	if err == nil || !strings.Contains(err.Error(), "broken failed in round 2") {
		t.Errorf("got %v, want the failed trial named", err)
	}
	if want := slices.Repeat([]string{"ours", "theirs", "broken"}, 3); !slices.Equal(order, want) {
		t.Errorf("the trials ran in the order %v", order)
	}
	want := `| r | met | 3,000/s (2,000/s to 9,000/s) | peer: 1,000/s (1,000/s to 2,000/s) | 3.00x (1.00x to 9.00x) | at least 3.00x | yes |
| r | missed | 3,000/s (2,000/s to 9,000/s) | peer: 1,000/s (1,000/s to 2,000/s) | 3.00x (1.00x to 9.00x) | at least 4.00x | **no** |
| r | alone | 1000 (1000 to 2000) |  |  | at most 1000 | yes |
| r | failed | 3000 (2000 to 9000) | peer: no figure | no figure | at least 1.00x | **no** |
`
	if got := table(rows, measured); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestPeakIsOfTheBestLevelAndNeedsNoErrors(t *testing.T) {
	results := []loadgen.Result{
		{InFlight: 1, OpsPerSec: 10, Latency: loadgen.Latency{P50: 7}}, {InFlight: 8, OpsPerSec: 50}, {InFlight: 64, OpsPerSec: 40},
	}
	if got, err := best(results); err != nil || got[peak] != 50 || got[peakInFlight] != 8 || got[lone] != 7 {
		t.Errorf("got %v, %v", got, err)
	}
	results[2].Errors = 1
	if got, err := best(results); err == nil {
		t.Errorf("got %v from a run with errors", got)
	}
}

func TestRowsAreSelectedByName(t *testing.T) {
	if rows, err := selectRows([]string{"idle", "wal"}); err != nil || len(rows) != 2 {
		t.Errorf("got %d rows, %v", len(rows), err)
	}
	if _, err := selectRows([]string{"fastest"}); err == nil || !strings.Contains(err.Error(), "unbatched") {
		t.Errorf("got %v, want an error that lists the rows", err)
	}
}
