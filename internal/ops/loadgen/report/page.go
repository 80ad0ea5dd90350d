package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"os"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

//go:embed page.html
var pageSource string

// WritePage writes one HTML page that needs no other file and has no script.
func WritePage(path string, s *loadgen.Summary) error {
	var page bytes.Buffer
	if err := render(&page, s); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o644)
}

func render(w io.Writer, s *loadgen.Summary) error {
	page, err := template.New("page").Parse(pageSource)
	if err != nil {
		return err
	}
	return page.Execute(w, struct {
		Description, FirstError string
		Figures                 map[string]string
		Columns                 []string
		Rows                    [][]string
		Charts                  []chart
	}{
		Description: describe(s), FirstError: s.FirstError, Columns: columns, Rows: rows(s),
		Figures: map[string]string{
			"throughput": Grouped(s.OpsPerSec), "p50": Micros(s.Latency.P50), "p99": Micros(s.Latency.P99),
			"stall": Micros(s.LongestStallMS * 1e3), "errors": Grouped(float64(s.Errors)),
		},
		Charts: []chart{curve(s), distribution(&s.Result), timeline(&s.Result)},
	})
}

func curve(s *loadgen.Summary) chart {
	c := chart{
		Title: "Throughput against p99 latency", Caption: "One point for each load in the table below.",
		XTitle: "commands per second", YTitle: "p99 latency",
	}
	if len(s.Sweep) == 0 {
		c.Caption = "This run had one load. Add --sweep for the whole curve."
	}
	var points []point
	lowest, highest := s.Latency.P99, s.Latency.P99
	for _, r := range steps(s) {
		note := fmt.Sprintf("%s: %s commands/s, p99 %s", describeLoad(&r), Grouped(r.OpsPerSec), Micros(r.Latency.P99))
		points = append(points, point{r.OpsPerSec, r.Latency.P99, note})
		lowest, highest = min(lowest, r.Latency.P99), max(highest, r.Latency.P99)
	}
	return c.plot(linearAxis(s.OpsPerSec, abbreviated), latencyAxis(lowest, highest), points)
}

func distribution(r *loadgen.Result) chart {
	c := chart{
		Title: "Latency distribution", Caption: "At " + describeLoad(r) + ".",
		XTitle: "latency", YTitle: "commands answered within it",
	}
	var points []point
	lowest := r.Latency.Max
	for _, quantile := range r.Quantiles {
		points = append(points, point{X: quantile.Microseconds, Y: quantile.Percent})
		lowest = min(lowest, quantile.Microseconds)
	}
	percent := func(value float64) string { return fmt.Sprintf("%g%%", value) }
	return c.plot(latencyAxis(lowest, r.Latency.Max), linearAxis(100, percent), points)
}

func timeline(r *loadgen.Result) chart {
	c := chart{
		Title: "Throughput over time", Caption: fmt.Sprintf("At %s, in steps of %d ms.", describeLoad(r), loadgen.TimelineStep.Milliseconds()),
		XTitle: "time since the warm-up", YTitle: "commands per second",
	}
	var points []point
	var highest float64
	step := loadgen.TimelineStep.Seconds()
	for i, count := range r.Timeline {
		rate := float64(count) / step
		points = append(points, point{X: float64(i) * step, Y: rate}, point{X: float64(i+1) * step, Y: rate})
		highest = max(highest, rate)
	}
	seconds := func(value float64) string { return fmt.Sprintf("%.6g s", value) }
	return c.plot(linearAxis(r.Seconds, seconds), linearAxis(highest, abbreviated), points)
}

func abbreviated(value float64) string {
	switch magnitude := math.Log10(value); {
	case magnitude >= 6:
		return fmt.Sprintf("%.4g M", value/1e6)
	case magnitude >= 3:
		return fmt.Sprintf("%.4g K", value/1e3)
	}
	return fmt.Sprintf("%.4g", value)
}
