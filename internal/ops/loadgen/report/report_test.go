package report

import (
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

func sample() *loadgen.Summary {
	peak := loadgen.Result{
		InFlight: 4096, Seconds: 0.1, Ops: 123_457, OpsPerSec: 1_234_567, Latency: loadgen.Latency{P50: 850, P99: 2500, Max: 9000},
		Timeline: []int64{70_000, 53_457}, Quantiles: []loadgen.Quantile{{Percent: 0, Microseconds: 100}, {Percent: 100, Microseconds: 9000}},
		FirstError: "<script>alert(1)</script>",
	}
	calm := loadgen.Result{InFlight: 1, OpsPerSec: 20_000, Latency: loadgen.Latency{P99: 70}}
	return &loadgen.Summary{Workload: "noop", Result: peak, Sweep: []loadgen.Result{calm, peak}}
}

func TestPageStandsAloneAndKeepsTextAsText(t *testing.T) {
	for name, summary := range map[string]*loadgen.Summary{"a sweep": sample(), "a run without replies": {}} {
		var page strings.Builder
		if err := render(&page, summary); err != nil {
			t.Fatal(err)
		}
		for _, unwanted := range []string{"<script", "http:", "https:", "NaN", "Inf"} {
			if strings.Contains(page.String(), unwanted) {
				t.Errorf("the page of %s has %q", name, unwanted)
			}
		}
		if charts := strings.Count(page.String(), "<polyline"); charts != 3 {
			t.Errorf("the page of %s has %d charts", name, charts)
		}
	}
}

func TestChartsPutPointsWhereTheirAxesSay(t *testing.T) {
	c := chart{}.plot(linearAxis(950, abbreviated), latencyAxis(12, 800), []point{{0, 10, "a"}, {500, 100, "b"}, {1000, 1000, "c"}})
	if want := "76,252 463,132 850,12 "; c.Line != want {
		t.Errorf("the line is %q, want %q", c.Line, want)
	}
	if x, y := c.XTicks[len(c.XTicks)-1], c.YTicks[len(c.YTicks)-1]; x != (point{X: 850, Note: "1 K"}) || y != (point{Y: 12, Note: "1 ms"}) {
		t.Errorf("the last ticks are %v and %v", x, y)
	}
}

func TestTextHasEachStepAndThePeak(t *testing.T) {
	var text strings.Builder
	if err := Text(&text, sample()); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{" 1 in flight", "70 µs", "1,234,567 commands/s", "p50 850 µs", "p99 2.5 ms"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%q is not in\n%s", want, &text)
		}
	}
}
