package datadir

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	// checkInterval is the pause between two looks at the operations in progress.
	checkInterval = 250 * time.Millisecond
	// HungAfter is how long one read, write or fsync may last before its disk counts as hung.
	HungAfter = 5 * time.Second
	// hungAfterBulk is the same for work that grows with a store's size.
	hungAfterBulk = 2 * time.Minute
	// SlowFsync is the duration from which an fsync is counted as slow.
	SlowFsync = time.Second
)

// Operation is a kind of work on a disk.
type Operation uint8

// The operations. Those that can overlap are kept apart, since one that ends vouches for all of its kind.
const (
	Reading Operation = iota
	Writing
	Syncing
	scanning
	readingCut
	measuring
	// Bulk is opening, closing or removing a whole store.
	Bulk
	operations
)

var operationKinds = [operations]struct {
	name  string
	limit time.Duration
}{
	Reading:    {"a read", HungAfter},
	Writing:    {"a write", HungAfter},
	Syncing:    {"an fsync", HungAfter},
	scanning:   {"a scan", hungAfterBulk},
	readingCut: {"a scan of a snapshot", hungAfterBulk},
	measuring:  {"listing its files", hungAfterBulk},
	Bulk:       {"work on a whole store", hungAfterBulk},
}

// Watchdog notices a disk that has stopped answering. Such a disk gives no error: the goroutine that
// called it just never returns, so another one has to look. Its methods never touch a disk, and any
// goroutine may call them.
type Watchdog struct{ disks []*Disk }

// Disk is one directory that a Watchdog looks after.
type Disk struct {
	path       string
	activities [operations]Activity
	slowFsyncs atomic.Uint64
	space      atomic.Pointer[Space]
}

// Activity counts the operations of one kind. Counting costs the packet path less than reading a clock.
type Activity struct {
	begun, ended atomic.Uint64
	// stalled is how long some operation has been running with none ending. It grows by checks and
	// not by the clock, so a process that was paused does not blame its disk.
	stalled atomic.Int64
	// busy and lastEnded are what the previous check saw.
	busy      bool
	lastEnded uint64
}

// NewWatchdog looks after the directories, once it is started.
func NewWatchdog(paths ...string) *Watchdog {
	w := &Watchdog{}
	for _, path := range paths {
		w.disks = append(w.disks, &Disk{path: path})
	}
	return w
}

// Disk returns the directory with that index among NewWatchdog's arguments.
func (w *Watchdog) Disk(index int) *Disk { return w.disks[index] }

// Begin notes the start of an operation, as in: defer disk.Begin(Writing).End()
func (d *Disk) Begin(operation Operation) *Activity {
	a := &d.activities[operation]
	a.begun.Add(1)
	return a
}

// End notes that the operation has returned, whether or not it failed.
func (a *Activity) End() { a.ended.Add(1) }

// Synced takes the duration of an fsync that has returned.
func (d *Disk) Synced(took time.Duration) {
	if took >= SlowFsync {
		d.slowFsyncs.Add(1)
	}
}

// Start checks the disks and measures their space in the background, and logs when one hangs or
// recovers. Stop does not wait, because a measurement may be stuck on the disk as well.
func (w *Watchdog) Start(log *zap.Logger) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	hung := false
	go every(ctx, checkInterval, func() {
		w.check()
		err := w.Hung()
		if err != nil && !hung {
			log.Error("a disk hangs", zap.Error(err))
		} else if err == nil && hung {
			log.Info("the disks answer again")
		}
		hung = err != nil
	})
	for _, disk := range w.disks {
		go every(ctx, measureInterval, func() { w.measure(disk) })
	}
	return stop
}

func every(ctx context.Context, interval time.Duration, run func()) {
	for ctx.Err() == nil {
		run()
		select {
		case <-ctx.Done():
		case <-time.After(interval):
		}
	}
}

func (w *Watchdog) check() {
	for _, disk := range w.disks {
		for operation := range disk.activities {
			disk.activities[operation].check()
		}
	}
}

func (a *Activity) check() {
	ended := a.ended.Load()
	if a.busy && ended == a.lastEnded {
		a.stalled.Add(int64(checkInterval))
	} else {
		a.stalled.Store(0)
	}
	a.busy, a.lastEnded = a.begun.Load() > ended, ended
}

// hung returns the operation that has been over its limit for longest, if there is one.
func (d *Disk) hung() (worst Operation, lasted time.Duration) {
	for operation := range operations {
		limit := operationKinds[operation].limit
		if stalled := time.Duration(d.activities[operation].stalled.Load()); stalled >= limit && stalled > lasted {
			worst, lasted = operation, stalled
		}
	}
	return worst, lasted
}

// Hung names the directory in which an operation has lasted too long, or returns nil.
func (w *Watchdog) Hung() error {
	var err error
	var longest time.Duration
	for _, disk := range w.disks {
		if operation, lasted := disk.hung(); lasted > longest {
			longest, err = lasted, fmt.Errorf("the disk of %s does not respond: %s has lasted %v",
				disk.path, operationKinds[operation].name, lasted.Truncate(time.Second))
		}
	}
	return err
}

// Condition is what a Watchdog knows of one directory.
type Condition struct {
	Path string
	// Space is nil until it has been measured.
	Space      *Space
	Hung       bool
	SlowFsyncs uint64
}

// Conditions describes every directory.
func (w *Watchdog) Conditions() []Condition {
	conditions := make([]Condition, len(w.disks))
	for i, disk := range w.disks {
		_, lasted := disk.hung()
		conditions[i] = Condition{Path: disk.path, Space: disk.space.Load(), Hung: lasted > 0, SlowFsyncs: disk.slowFsyncs.Load()}
	}
	return conditions
}
