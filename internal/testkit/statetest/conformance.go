package statetest

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Conformance checks that open's stores keep the contract of state.Store.
func Conformance(t *testing.T, open state.Opener) {
	for name, check := range map[string]func(*testing.T, state.Opener){
		"FollowsModel":          followsModel,
		"LargestEntries":        largestEntries,
		"MissingAndExisting":    missingAndExisting,
		"SyncAndSnapshotBeside": syncAndSnapshotBeside,
		"SurvivesKill":          survivesKill,
		"FullDisk":              fullDisk,
	} {
		t.Run(name, func(t *testing.T) { check(t, open) })
	}
}

func mustOpen(t *testing.T, open state.Opener, dir string, create bool) state.Store {
	t.Helper()
	store, err := open(dir, create)
	Must(t, err)
	t.Cleanup(func() { Must(t, store.Close()) })
	return store
}

func followsModel(t *testing.T, open state.Opener) {
	dir, random, model := t.TempDir(), rand.New(rand.NewPCG(1, 1)), NewModel()
	for life := range 3 {
		store := mustOpen(t, open, dir, life == 0)
		model.Check(t, store)
		Must(t, store.Write(nil))
		for round := range 6 {
			view, err := store.Snapshot()
			Must(t, err)
			before := model.Clone()
			if round%2 == 0 {
				view.Release()
			}
			for range 50 {
				Must(t, model.Write(store, RandomWrites(random)...))
				space := state.Space(random.IntN(2))
				model.checkGet(t, store, space, randomKey(random))
				model.checkPage(t, store, space, randomKey(random), 1+random.IntN(8))
			}
			if round%2 == 1 {
				before.Check(t, view)
				view.Release()
			}
		}
		Must(t, store.Close())
		if store.Write(RandomWrites(random)) == nil || store.Sync() == nil {
			t.Fatal("a closed store took a write or a sync")
		}
	}
}

func largestEntries(t *testing.T, open state.Opener) {
	dir, model := t.TempDir(), NewModel()
	store := mustOpen(t, open, dir, true)
	var writes []state.Write
	for i := range byte(8) {
		writes = append(writes, state.Write{Key: bytes.Repeat([]byte{i}, 64<<10), Value: bytes.Repeat([]byte{i + 1}, 1<<20)})
	}
	writes = append(writes, state.Write{Space: state.Replication, Key: []byte("effects"), Value: bytes.Repeat([]byte{9}, 12<<20)})
	Must(t, model.Write(store, writes...))
	model.Check(t, store)
	Must(t, store.Close())
	model.Check(t, mustOpen(t, open, dir, false))
}

func missingAndExisting(t *testing.T, open state.Opener) {
	dir, model := t.TempDir(), NewModel()
	for _, missing := range []string{dir, filepath.Join(dir, "absent")} {
		if _, err := open(missing, false); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), missing) {
			t.Fatalf("opening a missing store gave %v", err)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) != 0 {
		t.Fatalf("opening a missing store left %v, %v", left, err)
	}
	store := mustOpen(t, open, dir, true)
	Must(t, model.Write(store, state.Write{Key: []byte("k"), Value: []byte("v")}))
	Must(t, store.Close())
	if _, err := open(dir, true); err == nil {
		t.Fatal("a store was created over another")
	}
	model.Check(t, mustOpen(t, open, dir, false))
}

func syncAndSnapshotBeside(t *testing.T, open state.Opener) {
	store, random, model := mustOpen(t, open, t.TempDir(), true), rand.New(rand.NewPCG(2, 2)), NewModel()
	var stop atomic.Bool
	var beside sync.WaitGroup
	defer beside.Wait()
	defer stop.Store(true)
	beside.Go(func() {
		for !stop.Load() {
			if err := store.Sync(); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for range 10 {
		view, err := store.Snapshot()
		Must(t, err)
		before := model.Clone()
		beside.Go(func() {
			defer view.Release()
			before.Check(t, view)
		})
		for range 50 {
			Must(t, model.Write(store, RandomWrites(random)...))
		}
	}
	model.Check(t, store)
}
