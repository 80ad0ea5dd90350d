// Package latency keeps histograms that the packet path feeds without locks or allocation.
package latency

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// buckets counts the upper bounds, which double from 1 µs to about 8 s.
const buckets = 24

// Histogram counts durations. The zero value is ready, and any goroutine may use it.
type Histogram struct {
	// counts has one more entry than there are bounds, for what exceeds them all.
	counts [buckets + 1]atomic.Uint64
	total  atomic.Int64
}

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	bucket := bits.Len64(uint64(max(d-1, 0) / time.Microsecond))
	h.counts[min(bucket, buckets)].Add(1)
	h.total.Add(int64(d))
}

// Read returns the number of durations, their sum in seconds, and how many were at most each bound
// in seconds.
func (h *Histogram) Read() (count uint64, sum float64, atMost map[float64]uint64) {
	atMost = make(map[float64]uint64, buckets)
	for i := range buckets {
		count += h.counts[i].Load()
		atMost[(time.Microsecond << i).Seconds()] = count
	}
	return count + h.counts[buckets].Load(), time.Duration(h.total.Load()).Seconds(), atMost
}
