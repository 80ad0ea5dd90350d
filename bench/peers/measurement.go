package main

import (
	"context"
	"slices"
	"sync"
	"time"
)

// measurement gathers the outcomes of the goroutines that drive a peer.
type measurement struct {
	start, end time.Time

	mutex sync.Mutex
	total tally
}

// tally is one goroutine's share, kept apart so that recording takes no lock.
type tally struct {
	latencies  []time.Duration
	errors     int64
	firstError string
}

// result has the field names of `ppaxos bench --json`.
type result struct {
	InFlight   int                `json:"in_flight"`
	OpsPerSec  float64            `json:"ops_per_sec"`
	Errors     int64              `json:"errors"`
	FirstError string             `json:"first_error,omitempty"`
	Latency    map[string]float64 `json:"latency_us"`
}

func newMeasurement(warmup, duration time.Duration) *measurement {
	start := time.Now().Add(warmup)
	return &measurement{start: start, end: start.Add(duration)}
}

func (m *measurement) running(ctx context.Context, now time.Time) bool {
	return now.Before(m.end) && ctx.Err() == nil
}

// record notes a command that has just ended, and returns the time.
func (m *measurement) record(t *tally, sent time.Time, err error) time.Time {
	now := time.Now()
	if err != nil {
		t.errors++
		t.firstError = err.Error()
	} else if now.After(m.start) && now.Before(m.end) {
		t.latencies = append(t.latencies, now.Sub(sent))
	}
	return now
}

// parallel runs the workers and adds up their tallies.
func (m *measurement) parallel(workers int, work func(worker int, t *tally)) {
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			var t tally
			work(worker, &t)
			m.mutex.Lock()
			defer m.mutex.Unlock()
			m.total.latencies = append(m.total.latencies, t.latencies...)
			if m.total.errors == 0 {
				m.total.firstError = t.firstError
			}
			m.total.errors += t.errors
		})
	}
	group.Wait()
}

func (m *measurement) result(inFlight int) result {
	latencies := m.total.latencies
	r := result{
		InFlight: inFlight, OpsPerSec: float64(len(latencies)) / m.end.Sub(m.start).Seconds(),
		Errors: m.total.errors, FirstError: m.total.firstError,
	}
	if len(latencies) > 0 {
		slices.Sort(latencies)
		at := func(percent int) float64 { return latencies[len(latencies)*percent/100].Seconds() * 1e6 }
		r.Latency = map[string]float64{"p50": at(50), "p99": at(99)}
	}
	return r
}
