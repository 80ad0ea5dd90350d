package statetest

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	benchmarkKeys = 100_000
	keySize       = 16
	valueSize     = 45
)

// Benchmarks measures 64-byte commands over 100,000 keys as a replica applies them: each batch
// also rewrites the position and a session. It reports operations for each second of the whole
// process's CPU time, so that background work counts, and the longest Write.
func Benchmarks(b *testing.B, open state.Opener) {
	for _, load := range []struct{ batch, getPercent int }{{1, 0}, {32, 0}, {256, 0}, {2048, 0}, {256, 50}, {256, 100}} {
		b.Run(fmt.Sprintf("batch=%d/gets=%d", load.batch, load.getPercent), func(b *testing.B) {
			store, err := open(b.TempDir(), true)
			Must(b, err)
			defer func() { Must(b, store.Close()) }()
			measure(b, store, load.batch, load.getPercent)
		})
	}
}

func measure(b *testing.B, store state.Store, batch, getPercent int) {
	keys := make([][]byte, benchmarkKeys)
	value, position, buffer := make([]byte, valueSize), make([]byte, 8), make([]byte, 0, valueSize)
	var writes []state.Write
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "key:%0*d", keySize-4, i)
		writes = append(writes, state.Write{Key: keys[i], Value: value})
	}
	Must(b, store.Write(writes))
	own := []state.Write{
		{Space: state.Replication, Key: []byte("position"), Value: position},
		{Space: state.Replication, Key: []byte("session"), Value: value},
	}
	writes, done := writes[:0], 0
	var longest time.Duration
	b.ReportAllocs()
	start := cpuTime(b)
	for b.Loop() {
		key := keys[rand.IntN(len(keys))]
		if rand.IntN(100) >= getPercent {
			writes = append(writes, state.Write{Key: key, Value: value})
		} else if _, found, err := store.Get(state.Data, key, buffer); !found {
			b.Fatalf("%s is missing: %v", key, err)
		}
		if done++; done%batch == 0 {
			binary.BigEndian.PutUint64(position, uint64(done))
			writes = append(writes, own...)
			began := time.Now()
			if err := store.Write(writes); err != nil {
				b.Fatal(err)
			}
			writes, longest = writes[:0], max(longest, time.Since(began))
		}
	}
	b.ReportMetric(float64(done)/(cpuTime(b)-start).Seconds(), "ops/cpu-s")
	b.ReportMetric(longest.Seconds()*1000, "longest-ms")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
