package latency

import (
	"testing"
	"time"
)

func TestADurationCountsUpToItsBoundAndNoFurther(t *testing.T) {
	var h Histogram
	for _, d := range []time.Duration{0, time.Microsecond, time.Microsecond + 1, 4 * time.Microsecond, time.Hour} {
		h.Observe(d)
	}
	count, sum, atMost := h.Read()
	if count != 5 || sum != (time.Hour+6*time.Microsecond+1).Seconds() {
		t.Errorf("count %d, sum %v", count, sum)
	}
	for bound, want := range map[time.Duration]uint64{1: 2, 2: 3, 4: 4, 1 << 23: 4} {
		if got := atMost[(bound * time.Microsecond).Seconds()]; got != want {
			t.Errorf("at most %d µs: %d, want %d", bound, got, want)
		}
	}
}

func TestObserveAllocatesNothing(t *testing.T) {
	var h Histogram
	if allocations := testing.AllocsPerRun(100, func() { h.Observe(time.Millisecond) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
