package loadgen

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

// Summary is a whole run, and the JSON that `ppaxos bench` prints.
type Summary struct {
	Workload     string             `json:"workload"`
	Distribution string             `json:"distribution"`
	Keys         int                `json:"keys"`
	ValueSize    int                `json:"value_size"`
	MultiShare   float64            `json:"multi"`
	Clients      int                `json:"clients"`
	Batch        int                `json:"batch"`
	Partitions   int                `json:"partitions"`
	Durability   cluster.Durability `json:"durability"`
	// IO is for the caller to fill in, who opened the transport.
	IO cluster.IO `json:"io"`

	// Result is, of a sweep, the step with the highest throughput, but with the errors of all steps.
	Result
	Sweep []Result `json:"sweep,omitempty"`
	// Counters are the proposers' events over the whole run, without those that did not occur.
	Counters map[string]uint64 `json:"counters"`
}

// Result is one measurement at one load.
type Result struct {
	InFlight int     `json:"in_flight"`
	Rate     float64 `json:"rate,omitempty"`
	Seconds  float64 `json:"seconds"`
	// Ops counts the right replies that arrived within Seconds.
	Ops       int64   `json:"ops"`
	OpsPerSec float64 `json:"ops_per_sec"`
	// Errors counts failed commands, timeouts and wrong replies, during the warm-up too.
	Errors     int64  `json:"errors"`
	FirstError string `json:"first_error,omitempty"`
	// Unsent counts the commands that an open loop was behind its schedule at the end.
	Unsent  int64   `json:"unsent,omitempty"`
	Latency Latency `json:"latency_us"`
	// LongestStallMS is the longest time in which commands were pending and none was answered.
	LongestStallMS float64 `json:"longest_stall_ms"`
	// Timeline counts the right replies in each whole TimelineStep.
	Timeline  []int64    `json:"ops_per_50ms,omitempty"`
	Quantiles []Quantile `json:"-"`
}

// Latency is in microseconds.
type Latency struct {
	Mean float64 `json:"mean"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

// Quantile is a point of the latency's cumulative distribution.
type Quantile struct{ Percent, Microseconds float64 }

// Progress is the state of a run.
type Progress struct {
	Phase     string
	WarmingUp bool
	Elapsed   time.Duration
	// OpsPerSec is the throughput since the previous Progress.
	OpsPerSec float64
	Errors    int64
}
