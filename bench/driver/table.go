package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen/report"
)

// row is a group of lines that is selected by its name.
type row struct {
	name  string
	lines []line
}

// line shows a figure. With another to set it against, its target is for their ratio in each round.
type line struct {
	label   string
	unit    unit
	value   figure
	rival   string
	against figure
	target  target
}

type figure struct {
	trial trial
	name  string
}

func (t trial) its(name string) figure { return figure{t, name} }

type unit func(float64) string

func perSecond(value float64) string { return report.Grouped(value) + "/s" }
func mebibytes(value float64) string { return fmt.Sprintf("%.0f MiB", value) }
func percent(value float64) string   { return fmt.Sprintf("%.1f%%", value) }
func plain(value float64) string     { return fmt.Sprintf("%.0f", value) }
func times(value float64) string     { return fmt.Sprintf("%.2fx", value) }

type target struct {
	words string
	bound float64
	met   func(float64) bool
}

func atLeast(bound float64) target {
	return target{"at least", bound, func(value float64) bool { return value >= bound }}
}

func atMost(bound float64) target {
	return target{"at most", bound, func(value float64) bool { return value <= bound }}
}

// results has each trial's figures by round, nil where it failed.
type results map[string][]figures

// samples returns a figure's values by round, or nothing unless every round gave one.
func (r results) samples(f figure) (values []float64) {
	for _, got := range r[f.trial.name] {
		value, found := got[f.name]
		if !found {
			return nil
		}
		values = append(values, value)
	}
	return values
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func summarize(values []float64, format unit) string {
	switch len(values) {
	case 0:
		return "no figure"
	case 1:
		return format(values[0])
	}
	return fmt.Sprintf("%s (%s to %s)", format(median(values)), format(slices.Min(values)), format(slices.Max(values)))
}

func (l *line) cells(measured results) []string {
	judged, format := measured.samples(l.value), l.unit
	value, against, ratio, wanted, verdict := summarize(judged, format), "", "", "", ""
	if l.against.name != "" {
		others := measured.samples(l.against)
		judged, format = judged[:min(len(judged), len(others))], times
		for round := range judged {
			judged[round] /= others[round]
		}
		against, ratio = l.rival+": "+summarize(others, l.unit), summarize(judged, times)
	}
	if l.target.met != nil {
		wanted, verdict = l.target.words+" "+format(l.target.bound), "**no**"
		if len(judged) > 0 && l.target.met(median(judged)) {
			verdict = "yes"
		}
	}
	return []string{l.label, value, against, ratio, wanted, verdict}
}

func table(rows []row, measured results) string {
	var text strings.Builder
	text.WriteString("| row | measure | ppaxos | against | ratio | target | met |\n|---|---|---|---|---|---|---|\n")
	for _, r := range rows {
		for _, l := range r.lines {
			fmt.Fprintf(&text, "| %s | %s |\n", r.name, strings.Join(l.cells(measured), " | "))
		}
	}
	return text.String()
}
