// Package scrub has the replicas read all their data in the background, so that rot is found while the
// other copies are sound.
//
// The replicas must read at the same log position to be compared. So one of them proposes a cut when a
// scrub is due, and each reads its own snapshot of that cut at its own pace. The engine compares the
// results and repairs; this package decides only when, and how fast.
package scrub

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// The defaults of scrub_interval and scrub_rate.
const (
	DefaultInterval = 24 * time.Hour
	DefaultRate     = 16 << 20
)

// tick is the pause between two looks at the schedule, and the longest sleep of a paced reader.
const tick = 100 * time.Millisecond

// Cut is what a Scrubber needs of an engine.Cut.
type Cut interface {
	Scrub(ctx context.Context, pace func(bytesRead int) error) ([]engine.LogDigest, error)
	Release()
}

// Replica is what a Scrubber needs of its replica.
type Replica interface {
	// CanScrub reports whether a cut that is proposed now would be taken and compared.
	CanScrub() bool
	// ProposeScrub puts a cut in the log, unless the packet is lost.
	ProposeScrub()
	// ScrubUrgent reports whether a partition is stopped until a scrub finds a majority.
	ScrubUrgent() bool
	// ScrubWanted reports whether the replica holds a copy of a peer's stores that a scrub could now confirm.
	ScrubWanted() bool
	// LastScrub and RecordScrub keep a time across restarts.
	LastScrub() time.Time
	RecordScrub(finished time.Time) error
	// Size estimates the bytes that a scrub reads.
	Size() uint64
}

// Scrubber proposes and runs one replica's scrubs.
type Scrubber struct {
	interval time.Duration
	rate     int64
	// index is the replica's place in the cluster file, among that many.
	index, replicas int
	log             *zap.Logger

	// waiting holds the latest cut that has not been started. Every replica finishes the cut that it is
	// reading and then takes the latest, so all of them end up with a result for the same one.
	waiting chan Cut
	// overtaken releases the cuts that a later one replaced.
	overtaken sync.WaitGroup

	mutex  sync.Mutex
	status status.Scrub
}

// New makes the named replica's Scrubber.
func New(config *cluster.Config, name string, log *zap.Logger) *Scrubber {
	s := &Scrubber{
		interval: cmp.Or(config.ScrubInterval, DefaultInterval), rate: cmp.Or(config.ScrubRate, DefaultRate),
		index:    slices.IndexFunc(config.Replicas, func(r cluster.Replica) bool { return r.Name == name }),
		replicas: len(config.Replicas), log: log, waiting: make(chan Cut, 1),
	}
	s.status.IntervalSeconds = uint64(s.interval / time.Second)
	return s
}

// Take hands over a cut to be scrubbed and released. It never waits. One goroutine at a time calls it.
func (s *Scrubber) Take(cut Cut) {
	s.discardWaiting()
	s.waiting <- cut
}

func (s *Scrubber) discardWaiting() {
	select {
	case cut := <-s.waiting:
		s.overtaken.Go(cut.Release) // Take's caller may hold the locks that this needs.
	default:
	}
}

// Close releases the cuts that were not read. Run has returned, and Take is not called again.
func (s *Scrubber) Close() error {
	s.discardWaiting()
	s.overtaken.Wait()
	return nil
}

// Status never waits for the disk. Any goroutine may call it.
func (s *Scrubber) Status() status.Scrub {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.status
}

func (s *Scrubber) update(change func(*status.Scrub)) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	change(&s.status)
}

// Run returns when ctx ends.
func (s *Scrubber) Run(ctx context.Context, replica Replica) {
	last := replica.LastScrub()
	if last.After(time.Now()) {
		last = time.Time{} // The clock was wrong then or is now, and must not put the next scrub off.
	}
	s.update(func(now *status.Scrub) { now.Finished = last })
	plan := newSchedule(s.interval, s.index, s.replicas, last)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case cut := <-s.waiting:
			began := time.Now()
			err := s.scrub(ctx, replica, cut)
			plan.ended(began, time.Now(), err == nil)
		case <-ticker.C:
			plan.noteWanted(time.Now(), replica.ScrubWanted())
			if plan.proposeNow(time.Now(), replica.CanScrub(), replica.ScrubUrgent()) {
				replica.ProposeScrub()
			}
		case <-ctx.Done():
		}
	}
}

func (s *Scrubber) scrub(ctx context.Context, replica Replica, cut Cut) error {
	began, read := time.Now(), progress.Bytes{Total: replica.Size()}
	s.update(func(now *status.Scrub) { now.Running = new(read) })
	due := began
	_, err := cut.Scrub(ctx, func(bytesRead int) error {
		read.Done += uint64(bytesRead)
		s.update(func(now *status.Scrub) { now.Running, now.BytesRead = new(read), now.BytesRead+uint64(bytesRead) })
		// Time lost to a slow disk is not made up for in a burst.
		due = latest(due.Add(time.Duration(bytesRead)*time.Second/time.Duration(s.rate)), time.Now())
		for time.Now().Before(due) && ctx.Err() == nil {
			if replica.ScrubUrgent() {
				due = time.Now()
			}
			time.Sleep(min(time.Until(due), tick))
		}
		return ctx.Err()
	})
	cut.Release()
	if err != nil {
		if ctx.Err() == nil {
			s.log.Warn("a scrub failed", zap.Error(err))
			s.update(func(now *status.Scrub) { now.Running, now.Error, now.Failures = nil, err.Error(), now.Failures+1 })
		}
		return err
	}
	finished := time.Now()
	if err := replica.RecordScrub(finished); err != nil {
		s.log.Warn("cannot record that a scrub finished", zap.Error(err))
	}
	s.log.Info("a scrub finished", zap.String("read", progress.Size(read.Done)), zap.Duration("took", finished.Sub(began)))
	s.update(func(now *status.Scrub) {
		now.Running, now.Error, now.Finished = nil, "", finished.UTC().Truncate(time.Second)
	})
	return nil
}
