package server

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAScrapeDoesNotHangWithAPart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		values := make(chan uint64, 1)
		p := patientCounters{source: func() map[string]uint64 { return map[string]uint64{"files": <-values} }}
		values <- 1
		start := time.Now()
		for range 3 {
			if got := p.read()["files"]; got != 1 {
				t.Fatalf("got %d, want the latest value", got)
			}
		}
		if waited := time.Since(start); waited != counterPatience {
			t.Errorf("the scrapes waited for %v in all", waited)
		}
		values <- 2
		synctest.Wait()
		values <- 3
		if got := p.read()["files"]; got != 3 {
			t.Errorf("got %d once the part answered again", got)
		}
	})
}
