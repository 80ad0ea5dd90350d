package datadir

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func checkFor(w *Watchdog, span time.Duration, between func()) {
	for range span/checkInterval + 1 {
		between()
		w.check()
	}
}

func TestTheWatchdogNamesTheDiskOnWhichAnOperationLasts(t *testing.T) {
	w := NewWatchdog("/sound", "/frozen")
	// An operation is running at every check, and never the same one.
	running := w.Disk(0).Begin(Writing)
	turnOver := func() {
		running.End()
		running = w.Disk(0).Begin(Writing)
	}
	w.Disk(0).Begin(Bulk)
	fsync := w.Disk(1).Begin(Syncing)
	checkFor(w, HungAfter-checkInterval, turnOver)
	if err := w.Hung(); err != nil {
		t.Fatalf("before the limit: %v", err)
	}
	checkFor(w, time.Second, turnOver)
	if err := w.Hung(); err == nil || err.Error() != "the disk of /frozen does not respond: an fsync has lasted 6s" {
		t.Fatalf("after the limit: %v", err)
	}
	if conditions := w.Conditions(); conditions[0].Hung || !conditions[1].Hung {
		t.Errorf("conditions: %+v", conditions)
	}
	fsync.End()
	w.Disk(1).Synced(6 * time.Second)
	w.Disk(1).Synced(time.Millisecond)
	w.check()
	if err := w.Hung(); err != nil || w.Conditions()[1].SlowFsyncs != 1 {
		t.Errorf("after the fsync returned: %v, %+v", err, w.Conditions())
	}
	checkFor(w, hungAfterBulk, turnOver)
	if err := w.Hung(); err == nil || !strings.Contains(err.Error(), "/sound") {
		t.Errorf("after the limit for bulk work: %v", err)
	}
}

func TestNestedDirectoriesAreMeasuredOnce(t *testing.T) {
	data := t.TempDir()
	for path, size := range map[string]int{"identity": 10, "shard0/stamp.json": 200, "shard0/store-1/table": 3000} {
		path = filepath.Join(data, path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, make([]byte, size), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	w := NewWatchdog(data, filepath.Join(data, "shard0"))
	for i, want := range []uint64{10, 3200} {
		w.measure(w.Disk(i))
		if space := w.Conditions()[i].Space; space == nil || space.Data != want || space.Free == 0 || space.Free > space.Capacity {
			t.Errorf("directory %d has %+v, want %d bytes of data", i, space, want)
		}
	}
}

// A frozen filesystem can still be listed.
func TestMeasuringADirectoryDoesNotVouchForOtherWork(t *testing.T) {
	w := NewWatchdog(t.TempDir())
	w.Disk(0).Begin(Bulk)
	checkFor(w, hungAfterBulk, func() { w.measure(w.Disk(0)) })
	if err := w.Hung(); err == nil || !strings.Contains(err.Error(), "work on a whole store has lasted 2m0s") {
		t.Errorf("got %v", err)
	}
}
