//go:build !race

package sim

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

// Reading the window outlasts a turn. Acceptors that took theirs meanwhile would outbid each other until
// all gave up, and believed their logs.
func TestALongRecoveryIsNotInterrupted(t *testing.T) {
	for _, acceptors := range []int{3, 5} {
		for _, lateBy := range []time.Duration{0, time.Second} {
			s := plain(cluster.Sync)
			s.acceptors, s.ringSize = acceptors, 1024
			counters := scripted(t, s, func(w *world) {
				w.acknowledgeUnsynced()
				for range 1000 {
					w.increment(0)
				}
				w.blackOut()
				w.network.weather = weather{lateness: 1, maxDelay: 10 * ms}
				w.bootAllBut("a0")
				w.runFor(lateBy)
				w.bootAll()
				start := w.now
				if w.requireFirstEpoch(); w.now-start > 5*time.Second {
					w.failf("%d acceptors took %v", acceptors, w.now-start)
				}
				w.network.weather = weather{}
				w.requireIncrements()
			})
			if believed := counters["probation.logs_believed"]; believed != 0 {
				t.Errorf("%d acceptors, a0 late by %v: %d logs were believed, though all acceptors answered", acceptors, lateBy, believed)
			}
		}
	}
}
