package scrub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

const dataBytes = 160 << 20

// world is three replicas whose proposals reach all that run, on the clock of package synctest.
type world struct {
	t        *testing.T
	config   *cluster.Config
	start    time.Time
	replicas [3]*replica

	mutex sync.Mutex
	// proposals has who proposed, and at which whole second.
	proposals []string
	openCuts  int
}

type replica struct {
	world    *world
	name     string
	scrubber *Scrubber
	stop     func()
	recorded time.Time
	urgent   atomic.Bool
	broken   atomic.Bool
}

func inWorld(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, config: &cluster.Config{ScrubInterval: 10 * time.Minute}, start: time.Now()}
		for i := range w.replicas {
			w.replicas[i] = &replica{world: w, name: fmt.Sprint("r", i), stop: func() {}}
			w.config.Replicas = append(w.config.Replicas, cluster.Replica{Node: cluster.Node{Name: w.replicas[i].name}})
		}
		test(w)
		for _, r := range w.replicas {
			r.stop()
		}
		if w.openCuts != 0 {
			t.Errorf("%d cuts were not released", w.openCuts)
		}
	})
}

func (w *world) run(indexes ...int) {
	for _, i := range indexes {
		r, scrubber := w.replicas[i], New(w.config, w.replicas[i].name, zap.NewNop())
		ctx, cancel := context.WithCancel(w.t.Context())
		var running sync.WaitGroup
		w.locked(func() { r.scrubber = scrubber })
		running.Go(func() { scrubber.Run(ctx, r) })
		r.stop = func() {
			w.locked(func() { r.scrubber = nil })
			cancel()
			running.Wait()
			_ = scrubber.Close()
		}
	}
}

func (w *world) locked(run func()) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	run()
}

// expect lets time pass until that long after the start, and checks the proposals made meanwhile.
func (w *world) expect(until time.Duration, proposals ...string) {
	w.t.Helper()
	time.Sleep(time.Until(w.start.Add(until)))
	synctest.Wait()
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if !slices.Equal(w.proposals, proposals) {
		w.t.Errorf("until %v the proposals were %q, want %q", until, w.proposals, proposals)
	}
	w.proposals = nil
}

func (r *replica) CanScrub() bool       { return true }
func (r *replica) ScrubWanted() bool    { return false }
func (r *replica) ScrubUrgent() bool    { return r.urgent.Load() }
func (r *replica) LastScrub() time.Time { return r.recorded }
func (r *replica) Size() uint64         { return dataBytes }

func (r *replica) RecordScrub(finished time.Time) error {
	r.recorded = finished
	return nil
}

func (r *replica) ProposeScrub() {
	w := r.world
	w.locked(func() {
		w.proposals = append(w.proposals, fmt.Sprint(r.name, " at ", time.Since(w.start).Truncate(time.Second)))
		for _, each := range w.replicas {
			if each.scrubber != nil {
				w.openCuts++
				each.scrubber.Take(cut{each})
			}
		}
	})
}

type cut struct{ of *replica }

func (c cut) Release() { c.of.world.locked(func() { c.of.world.openCuts-- }) }

func (c cut) Scrub(_ context.Context, pace func(int) error) ([]engine.LogDigest, error) {
	if c.of.broken.Load() {
		return nil, errors.New("input/output error")
	}
	for range dataBytes >> 20 {
		if err := pace(1 << 20); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func TestOneReplicaProposesAndAllReadAtTheirPace(t *testing.T) {
	inWorld(t, func(w *world) {
		w.run(0, 1, 2)
		w.expect(20*time.Second+150*time.Millisecond, "r0 at 15s")
		if running := w.replicas[2].scrubber.Status().Running; running == nil || running.String() != "81.0 MiB of about 160.0 MiB (50%)" {
			t.Errorf("after five seconds at 16 MiB a second it has read %v", running)
		}
		w.expect(11*time.Minute, "r0 at 10m25s")
		if got := w.replicas[2].scrubber.Status(); got.Finished.Sub(w.start) != 10*time.Minute+35*time.Second || got.Running != nil {
			t.Errorf("after two scrubs: %+v", got)
		}
	})
}

func TestARestartKeepsTheScheduleAndAnotherReplicaStepsIn(t *testing.T) {
	inWorld(t, func(w *world) {
		w.run(0, 1, 2)
		w.expect(time.Minute, "r0 at 15s")
		for _, r := range w.replicas {
			r.stop()
		}
		w.run(1, 2)
		w.expect(10 * time.Minute)
		if finished := w.replicas[1].scrubber.Status().Finished; finished.IsZero() {
			t.Error("the restart forgot the last scrub")
		}
		w.expect(11*time.Minute, "r1 at 10m30s")
	})
}

func TestARecordFromTheFutureCountsAsNone(t *testing.T) {
	inWorld(t, func(w *world) {
		w.replicas[0].recorded = w.start.AddDate(5, 0, 0)
		w.run(0)
		w.expect(time.Minute, "r0 at 15s")
	})
}

func TestAFailedScrubIsRepeatedLessAndLessOften(t *testing.T) {
	inWorld(t, func(w *world) {
		w.replicas[0].broken.Store(true)
		w.run(0)
		w.expect(9*time.Minute, "r0 at 15s", "r0 at 1m15s", "r0 at 3m15s", "r0 at 7m15s")
		if got := w.replicas[0].scrubber.Status(); got.Failures != 4 || got.Error == "" || !got.Finished.IsZero() {
			t.Errorf("status: %+v", got)
		}
	})
}

func TestAnUrgentScrubIsUnpacedAndBacksOff(t *testing.T) {
	inWorld(t, func(w *world) {
		w.run(0)
		w.expect(16*time.Second+50*time.Millisecond, "r0 at 15s")
		w.replicas[0].urgent.Store(true)
		w.expect(16*time.Second + 300*time.Millisecond)
		if got := w.replicas[0].scrubber.Status(); got.Finished.IsZero() {
			t.Errorf("the scrub in hand went on at its pace: %+v", got)
		}
		w.expect(2*time.Minute, "r0 at 16s", "r0 at 18s", "r0 at 20s", "r0 at 24s", "r0 at 32s", "r0 at 48s", "r0 at 1m18s", "r0 at 1m49s")
		w.replicas[0].urgent.Store(false)
		w.expect(5 * time.Minute)
	})
}

func TestOnlyTheLatestCutWaits(t *testing.T) {
	inWorld(t, func(w *world) {
		w.run(0)
		w.expect(16*time.Second, "r0 at 15s")
		for range 3 {
			w.replicas[1].ProposeScrub()
		}
		w.expect(2*time.Minute, "r1 at 16s", "r1 at 16s", "r1 at 16s")
		if read := w.replicas[0].scrubber.Status().BytesRead; read != 2*dataBytes {
			t.Errorf("it read %d bytes", read)
		}
	})
}

func TestACopyBringsOneScrubForward(t *testing.T) {
	start := time.Now()
	plan := newSchedule(DefaultInterval, 0, 3, start)
	plan.proposeNow(start, true, false)
	for i, want := range []bool{true, false} {
		now := start.Add(time.Duration(i+1) * time.Minute)
		if plan.noteWanted(now, true); plan.proposeNow(now, true, false) != want {
			t.Fatalf("after %d scrubs it proposes: %t", i, !want)
		}
		plan.ended(now, now, true)
	}
}
