package main

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// The generator checks every answer, so this also shows that a port works with a memif peer that is
// not DPDK's.
func TestEverySubjectAnswersInOrder(t *testing.T) {
	result, err := compare(t.Context(), settings{binary: testbed.Binary(t), duration: 50 * time.Millisecond, rounds: 1})
	testbed.Must(t, err)
	if result.Testpmd.PacketsPerSec <= 0 || result.LeaderRatio <= 0 || result.AcceptorRatio <= 0 {
		t.Errorf("the result is %+v", result)
	}
}
