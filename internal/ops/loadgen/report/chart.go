package report

import (
	"fmt"
	"math"
	"strings"
)

// The plot's edges within a chart's view box, which page.html sets.
const (
	plotLeft, plotRight = 76, 850
	plotTop, plotBottom = 12, 252
)

type point struct {
	X, Y float64
	Note string
}

// axis maps values to the range from 0 to 1.
type axis struct {
	position func(float64) float64
	ticks    []float64
	label    func(float64) string
}

// linearAxis runs from 0 to a round number at or above highest.
func linearAxis(highest float64, label func(float64) string) axis {
	const mostTicks = 6
	if highest <= 0 {
		highest = 1
	}
	decade := math.Pow(10, math.Floor(math.Log10(highest/mostTicks)))
	step := decade
	for _, factor := range []float64{2, 5, 10} {
		if highest/step > mostTicks {
			step = factor * decade
		}
	}
	count := math.Ceil(highest / step)
	a := axis{label: label, position: func(value float64) float64 { return value / (count * step) }}
	for i := range int(count) + 1 {
		a.ticks = append(a.ticks, float64(i)*step)
	}
	return a
}

// latencyAxis is logarithmic, over the whole decades of microseconds that hold the values.
func latencyAxis(lowest, highest float64) axis {
	low := math.Floor(math.Log10(max(lowest, 1)))
	high := max(math.Ceil(math.Log10(max(highest, 1))), low+1)
	a := axis{label: Micros, position: func(value float64) float64 { return (math.Log10(max(value, 1)) - low) / (high - low) }}
	for exponent := low; exponent < high; exponent++ {
		a.ticks = append(a.ticks, math.Pow(10, exponent))
		if high-low <= 3 {
			a.ticks = append(a.ticks, 2*math.Pow(10, exponent), 5*math.Pow(10, exponent))
		}
	}
	a.ticks = append(a.ticks, math.Pow(10, high))
	return a
}

// chart is one figure, in the coordinates of its view box.
type chart struct {
	Title, Caption, XTitle, YTitle string
	XTicks, YTicks                 []point
	Line                           string
	// Marks are the points that have a note.
	Marks []point
}

func (c chart) plot(x, y axis, points []point) chart {
	across := func(value float64) float64 { return tenths(plotLeft + x.position(value)*(plotRight-plotLeft)) }
	up := func(value float64) float64 { return tenths(plotBottom - y.position(value)*(plotBottom-plotTop)) }
	for _, tick := range x.ticks {
		c.XTicks = append(c.XTicks, point{X: across(tick), Note: x.label(tick)})
	}
	for _, tick := range y.ticks {
		c.YTicks = append(c.YTicks, point{Y: up(tick), Note: y.label(tick)})
	}
	var line strings.Builder
	for _, p := range points {
		placed := point{across(p.X), up(p.Y), p.Note}
		fmt.Fprintf(&line, "%g,%g ", placed.X, placed.Y)
		if p.Note != "" {
			c.Marks = append(c.Marks, placed)
		}
	}
	c.Line = line.String()
	return c
}

func tenths(value float64) float64 { return math.Round(value*10) / 10 }
