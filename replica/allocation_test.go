package replica_test

import (
	"runtime"
	"strings"
	"testing"
)

// startMixedCluster returns a driver for a proposer, a switch and three replicas of different shapes.
func startMixedCluster(t testing.TB) (drive func(count int)) {
	config := newConfig(t, shape{0, 1, 0}, shape{0, 2, 0}, shape{1, 1, 1})
	startCluster(t, config)
	return newDriver(t, config)
}

// loopAllocations counts what poll loops have allocated, apart from the store's copies of its data.
// It is exact while runtime.MemProfileRate is 1.
func loopAllocations() (count int64) {
	// The profile lags by two collections.
	runtime.GC()
	runtime.GC()
	var records []runtime.MemProfileRecord
	size, complete := 0, false
	for !complete {
		records = make([]runtime.MemProfileRecord, size+100)
		size, complete = runtime.MemProfile(records, true)
	}
	for _, record := range records[:size] {
		for frames, more := runtime.CallersFrames(record.Stack()), true; more; {
			var frame runtime.Frame
			if frame, more = frames.Next(); strings.Contains(frame.Function, "/filestore.") {
				break
			}
			if strings.HasSuffix(frame.Function, "/poll.Run") {
				count += record.AllocObjects
				break
			}
		}
	}
	return count
}

// Buffers grow whenever a burst or a lag sets a record, so the test asks for one steady round. The
// allowance is for the replicas' recent logs, which grow in large chunks up to their bound.
func TestSteadyStateAllocatesNothingPerPacket(t *testing.T) {
	const rounds, commands, allowance = 30, 4000, 20
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	drive := startMixedCluster(t)
	var history []int64
	for total := loopAllocations(); len(history) < rounds; {
		drive(commands)
		added := loopAllocations() - total
		total, history = total+added, append(history, added)
		if history[0] == 0 {
			t.Fatal("the count missed even the allocations of the first round")
		}
		if added <= allowance {
			return
		}
	}
	t.Errorf("rounds of %d commands allocated %v times", commands, history)
}

// The figures are the whole process's, so they include the file store, fsync and heartbeats.
func BenchmarkSteadyState(b *testing.B) {
	const fillsRecentLogs = 1_500_000
	drive := startMixedCluster(b)
	drive(fillsRecentLogs)
	b.Run("command", func(b *testing.B) {
		b.ReportAllocs()
		drive(b.N)
	})
}
