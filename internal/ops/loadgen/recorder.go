package loadgen

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const (
	// TimelineStep is the width of one entry of a timeline.
	TimelineStep = 50 * time.Millisecond

	longestLatency      = 4 * maxDuration
	significantDigits   = 3
	quantilesPerHalving = 8
)

// recorder measures one phase. Replies before start are the warm-up. Those after end add to the
// latencies but not to the throughput, so that a slow command is not left out for being last.
type recorder struct {
	start, end time.Duration

	// answered counts the right replies at any time, and timeline those between start and end.
	answered, errors int64
	firstError       error
	timeline         []int64

	latencies *hdrhistogram.Histogram
	// The replies of one burst mostly share their time and latency, so they are recorded together.
	run struct {
		at, latency time.Duration
		count       int64
	}

	// waitingSince is the last right reply, or a later time at which nothing was pending.
	waitingSince, longestStall time.Duration

	reported struct {
		at       time.Duration
		answered int64
	}
}

func newRecorder(start, duration time.Duration) *recorder {
	return &recorder{
		start: start, end: start + duration,
		timeline:  make([]int64, (duration+TimelineStep-1)/TimelineStep),
		latencies: hdrhistogram.New(1, int64(longestLatency), significantDigits),
	}
}

func (r *recorder) succeed(now, latency time.Duration) {
	if now != r.run.at || latency != r.run.latency {
		r.recordRun()
		r.run.at, r.run.latency = now, latency
		r.endWaiting(now)
	}
	r.run.count++
}

func (r *recorder) recordRun() {
	run := &r.run
	if run.count > 0 && run.at >= r.start {
		// The only error is for a value outside the histogram's range.
		_ = r.latencies.RecordValues(int64(min(run.latency, longestLatency)), run.count)
		if run.at < r.end {
			r.timeline[(run.at-r.start)/TimelineStep] += run.count
		}
	}
	r.answered += run.count
	run.count = 0
}

func (r *recorder) fail(err error) {
	r.errors++
	if r.firstError == nil {
		r.firstError = err
	}
}

func (r *recorder) beginWaiting(now time.Duration) { r.waitingSince = now }

func (r *recorder) endWaiting(now time.Duration) {
	if now >= r.start {
		r.longestStall = max(r.longestStall, now-r.waitingSince)
	}
	r.waitingSince = now
}

func (r *recorder) progress(p *phase, now time.Duration) Progress {
	r.recordRun()
	progress := Progress{Phase: p.name, Elapsed: now - p.began, Errors: r.errors, WarmingUp: !p.setUp && now < r.start}
	if since := now - max(r.reported.at, p.began); since > 0 {
		progress.OpsPerSec = float64(r.answered-r.reported.answered) / since.Seconds()
	}
	r.reported.at, r.reported.answered = now, r.answered
	return progress
}

func (r *recorder) result(load load) Result {
	r.recordRun()
	duration := r.end - r.start
	result := Result{
		InFlight: load.inFlight, Rate: load.rate, Seconds: duration.Seconds(), Errors: r.errors,
		LongestStallMS: float64(r.longestStall.Microseconds()) / 1e3,
		Timeline:       r.timeline[:duration/TimelineStep],
		Latency: Latency{
			Mean: microseconds(int64(r.latencies.Mean())), Max: microseconds(r.latencies.Max()),
			P50: r.percentile(50), P90: r.percentile(90), P99: r.percentile(99), P999: r.percentile(99.9),
		},
	}
	for _, count := range r.timeline {
		result.Ops += count
	}
	result.OpsPerSec = float64(result.Ops) / duration.Seconds()
	if r.firstError != nil {
		result.FirstError = r.firstError.Error()
	}
	if r.latencies.TotalCount() > 0 {
		for _, bracket := range r.latencies.CumulativeDistributionWithTicks(quantilesPerHalving) {
			result.Quantiles = append(result.Quantiles, Quantile{bracket.Quantile, microseconds(bracket.ValueAt)})
		}
	}
	return result
}

func (r *recorder) percentile(percent float64) float64 {
	return microseconds(r.latencies.ValueAtPercentile(percent))
}

func microseconds(nanoseconds int64) float64 { return float64(nanoseconds/100) / 10 }
