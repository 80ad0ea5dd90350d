package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// offsetsVariable names a directory in which a file with a replica's name holds a duration to add to that
// replica's clock. It serves to rehearse wrong clocks, since the nodes of one host share the real one.
const offsetsVariable = "PPAXOS_CLOCK_OFFSETS"

// offsetClock returns the replica's wall clock, or nil for the real one. A missing or unreadable file
// leaves the offset as it was.
func offsetClock(ctx context.Context, name string, log *zap.Logger) func() time.Time {
	dir := os.Getenv(offsetsVariable)
	if dir == "" {
		return nil
	}
	var offset atomic.Int64
	read := func() {
		text, _ := os.ReadFile(filepath.Join(dir, name))
		if wanted, err := time.ParseDuration(strings.TrimSpace(string(text))); err == nil && offset.Swap(int64(wanted)) != int64(wanted) {
			log.Warn("the clock is set off by "+offsetsVariable, zap.Duration("offset", wanted))
		}
	}
	read()
	go func() {
		for ticks := time.Tick(20 * time.Millisecond); ctx.Err() == nil; <-ticks {
			read()
		}
	}()
	return func() time.Time { return time.Now().Add(time.Duration(offset.Load())) }
}
