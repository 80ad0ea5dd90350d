// Package report presents the load generator's results as text and as a web page.
package report

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
)

// Text writes a summary for a person to read.
func Text(w io.Writer, s *loadgen.Summary) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n\n", describe(s))
	if len(s.Sweep) > 0 {
		table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', tabwriter.AlignRight)
		for _, row := range append([][]string{columns}, rows(s)...) {
			_, _ = fmt.Fprintln(table, strings.Join(row, "\t")+"\t") // A Builder never fails.
		}
		_ = table.Flush()
		text.WriteString("\n")
	}
	latency := s.Latency
	fmt.Fprintf(&text, "load           %s\n", describeLoad(&s.Result))
	fmt.Fprintf(&text, "throughput     %s commands/s (%s in %.1f s)\n", Grouped(s.OpsPerSec), Grouped(float64(s.Ops)), s.Seconds)
	fmt.Fprintf(&text, "latency        p50 %s, p90 %s, p99 %s, p99.9 %s, max %s\n", Micros(latency.P50),
		Micros(latency.P90), Micros(latency.P99), Micros(latency.P999), Micros(latency.Max))
	fmt.Fprintf(&text, "longest stall  %s\n", Micros(s.LongestStallMS*1e3))
	fmt.Fprintf(&text, "errors         %d\n", s.Errors)
	if s.Unsent > 0 {
		fmt.Fprintf(&text, "unsent         %s (the offered rate was not kept up)\n", Grouped(float64(s.Unsent)))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// ShowProgress keeps one line of a terminal up to date, and erases it when the channel closes.
func ShowProgress(terminal io.Writer, updates <-chan loadgen.Progress) {
	const erase = "\r\x1b[K"
	for p := range updates {
		if p.WarmingUp {
			p.Phase += ", warming up"
		}
		_, _ = fmt.Fprintf(terminal, "%s%s: %.1f s, %s commands/s, %d errors",
			erase, p.Phase, p.Elapsed.Seconds(), Grouped(p.OpsPerSec), p.Errors)
	}
	_, _ = io.WriteString(terminal, erase)
}

var columns = []string{"load", "commands/s", "p50", "p99", "p99.9", "longest stall", "errors"}

func steps(s *loadgen.Summary) []loadgen.Result {
	if len(s.Sweep) == 0 {
		return []loadgen.Result{s.Result}
	}
	return s.Sweep
}

func rows(s *loadgen.Summary) (rows [][]string) {
	for _, r := range steps(s) {
		rows = append(rows, []string{
			describeLoad(&r), Grouped(r.OpsPerSec), Micros(r.Latency.P50), Micros(r.Latency.P99), Micros(r.Latency.P999),
			Micros(r.LongestStallMS * 1e3), strconv.FormatInt(r.Errors, 10),
		})
	}
	return rows
}

func describe(s *loadgen.Summary) string {
	parts := []string{s.Workload}
	if s.Workload != "noop" {
		parts = append(parts, fmt.Sprintf("%s %s keys", Grouped(float64(s.Keys)), s.Distribution),
			Grouped(float64(s.ValueSize))+"-byte values")
	}
	if s.MultiShare > 0 {
		parts = append(parts, fmt.Sprintf("%.3g%% over two partitions", 100*s.MultiShare))
	}
	if s.Batch > 0 {
		parts = append(parts, counted(s.Batch, "command")+" per packet at most")
	}
	return fmt.Sprintf("%s; %s on %s; %s, %s", strings.Join(parts, ", "), counted(s.Clients, "client"), s.IO,
		counted(s.Partitions, "partition"), s.Durability)
}

func describeLoad(r *loadgen.Result) string {
	if r.Rate > 0 {
		return Grouped(r.Rate) + "/s offered"
	}
	return Grouped(float64(r.InFlight)) + " in flight"
}

func counted(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return strconv.Itoa(count) + " " + noun
}

// Grouped rounds a number that is not negative and separates its thousands.
func Grouped(number float64) string {
	digits := strconv.FormatFloat(math.Round(number), 'f', 0, 64)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Micros gives microseconds to three digits, in the unit that suits them.
func Micros(value float64) string {
	switch {
	case value < 999.5:
		return fmt.Sprintf("%.3g µs", value)
	case value < 999.5e3:
		return fmt.Sprintf("%.3g ms", value/1e3)
	case value < 999.5e6:
		return fmt.Sprintf("%.3g s", value/1e6)
	}
	return Grouped(value/1e6) + " s"
}
