package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/memdisk"
)

// tape is a journal's user whose state is all the bytes that it has added.
type tape struct {
	*Journal
	state []byte
}

func small() Options { return Options{Cluster: 7, Node: "s1", FileSize: 100} }

func newMemory(seed uint64) *memdisk.FS { return memdisk.New(rand.New(rand.NewPCG(seed, 0))) }

func openTape(fs disk.FS, dir string, options Options) (*tape, error) {
	j, err := Open(fs, dir, options)
	if err != nil {
		return nil, err
	}
	t := &tape{Journal: j}
	return t, j.Replay(func(group []byte) error {
		t.state = append(t.state, group...)
		return nil
	})
}

func mustOpen(t testing.TB, fs disk.FS, dir string) *tape {
	t.Helper()
	opened, err := openTape(fs, dir, small())
	if err != nil {
		t.Fatal(err)
	}
	return opened
}

func (t *tape) add(group string) error {
	t.state = append(t.state, group...)
	return t.Commit([]byte(group), func(emit func([]byte) error) error {
		half := len(t.state) / 2
		if err := emit(t.state[:half]); err != nil {
			return err
		}
		return emit(t.state[half:])
	})
}

// fill commits enough to use each file, closes the journal and returns its state.
func fill(t testing.TB, fs disk.FS, dir string) []byte {
	t.Helper()
	log := mustOpen(t, fs, dir)
	for i := range 9 {
		if err := log.add(fmt.Sprintf("vote %d;", i)); err != nil {
			t.Fatal(err)
		}
	}
	if log.live.generation < 2 || log.end == log.live.snapshotEnd {
		t.Fatalf("want a second file with commits after its snapshot, got %+v ending at %d", log.live, log.end)
	}
	if err := log.Close(); err != nil {
		t.Fatal(err)
	}
	return log.state
}

func TestRealFilesKeepCommitsAndAdmitOneProcess(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "s1")
	want := fill(t, disk.OS, dir)
	log := mustOpen(t, disk.OS, dir)
	if !bytes.Equal(log.state, want) {
		t.Errorf("replayed %q, want %q", log.state, want)
	}
	if _, err := Open(disk.OS, dir, small()); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("second Open: %v", err)
	}
	if err := log.Close(); err != nil {
		t.Fatal(err)
	}
}

// runLives opens, commits and dies several times. What a life replays or has acknowledged must be
// replayed by every later one.
func runLives(t *testing.T, fs *memdisk.FS, random *rand.Rand) {
	t.Helper()
	var promised, offered []byte
	for life := range 6 {
		if life == 5 {
			fs.Fault = nil
		}
		log, err := openTape(fs, "d", small())
		if err != nil && !errors.Is(err, syscall.EIO) {
			t.Fatalf("life %d: %v", life, err)
		}
		if err == nil {
			if !bytes.HasPrefix(log.state, promised) || !bytes.HasPrefix(offered, log.state) {
				t.Fatalf("life %d replayed %q after promising %q and offering %q", life, log.state, promised, offered)
			}
			promised = log.state
			for i := range random.IntN(8) {
				if log.add(fmt.Sprintf("%d.%d;", life, i)) == nil {
					promised = log.state
				}
			}
			offered = log.state
		}
		if random.IntN(2) == 0 {
			fs.LosePower()
		}
	}
}

func TestEachOperationFailsInTurn(t *testing.T) {
	for seed := range uint64(20) {
		for failing, count := 0, 1; failing < count; failing++ {
			fs := newMemory(seed<<16 + uint64(failing))
			count = 0
			fs.Fault = func(memdisk.Op) error {
				if count++; count == failing+1 {
					return syscall.EIO
				}
				return nil
			}
			runLives(t, fs, rand.New(rand.NewPCG(seed, 1)))
		}
	}
}

func TestManyOperationsFail(t *testing.T) {
	for seed := range uint64(3000) {
		fs, random := newMemory(seed), rand.New(rand.NewPCG(seed, 1))
		fs.Fault = func(memdisk.Op) error {
			if random.IntN(8) == 0 {
				return syscall.EIO
			}
			return nil
		}
		runLives(t, fs, random)
	}
}

func TestDamageNeverBringsBackOlderState(t *testing.T) {
	source := newMemory(1)
	want := fill(t, source, "d")
	refused := 0
	check := func(what, path string, content []byte) {
		fs := newMemory(1)
		for _, name := range fileNames {
			fs.Replace("d/"+name, source.Content("d/"+name))
		}
		fs.Replace(path, content)
		switch log, err := openTape(fs, "d", small()); {
		case errors.Is(err, ErrDamaged):
			refused++
		case err != nil || !bytes.Equal(log.state, want):
			t.Fatalf("%s of %s: replayed %+v, %v", what, path, log, err)
		}
	}
	for _, name := range fileNames {
		path := "d/" + name
		check("loss", path, nil)
		for i := range source.Content(path) {
			if i > 100 && i < bodyStart {
				continue
			}
			content := source.Content(path)
			content[i] ^= 0x10
			check(fmt.Sprint("flipped byte ", i), path, content)
		}
	}
	if refused < len(want) {
		t.Errorf("only %d kinds of damage were refused", refused)
	}
}

func TestAnOldCopyOfOneFileIsRefused(t *testing.T) {
	fs := newMemory(1)
	log := mustOpen(t, fs, "d")
	var old []byte
	for log.live.generation < 3 {
		if err := log.add("vote;"); err != nil {
			t.Fatal(err)
		}
		if old == nil {
			old = fs.Content("d/votes.1")
		}
	}
	fs.Replace("d/votes.1", old)
	if _, err := Open(fs, "d", small()); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v, want damage", err)
	}
}

func TestForeignAndNewerLogsAreRefused(t *testing.T) {
	fs := newMemory(1)
	fill(t, fs, "d")
	for _, options := range []Options{{Cluster: 8, Node: "s1"}, {Cluster: 7, Node: "s2"}} {
		if _, err := Open(fs, "d", options); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), `node "s1" of cluster 7`) {
			t.Errorf("%+v: %v", options, err)
		}
	}
	fs.Replace("d/votes.0", frameHeader(binary.BigEndian.AppendUint16(nil, version+1)))
	if _, _, err := OpenOrRestart(fs, "d", small()); err == nil || !strings.Contains(err.Error(), "format version 2") {
		t.Errorf("newer version: %v", err)
	}
}

func TestVersion1StaysReadable(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	log := mustOpen(t, disk.OS, dir)
	if want := fill(t, newMemory(1), "d"); !bytes.Equal(log.state, want) {
		t.Errorf("replayed %q, want %q", log.state, want)
	}
	if err := log.Close(); err != nil {
		t.Fatal(err)
	}
}

func TestACommitIsOneWriteAndOneSyncWithoutAllocation(t *testing.T) {
	group := make([]byte, 1000)
	commitTo := func(fs disk.FS, dir string) func() {
		j, err := Open(fs, dir, Options{})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = j.Close() })
		snapshot := func(emit func([]byte) error) error { return emit(group) }
		return func() {
			if err := j.Commit(group, snapshot); err != nil {
				t.Fatal(err)
			}
		}
	}
	if allocations := testing.AllocsPerRun(10, commitTo(disk.OS, t.TempDir())); allocations != 0 {
		t.Errorf("%v allocations in a commit", allocations)
	}
	fs := newMemory(1)
	commit := commitTo(fs, "d")
	commit()
	var ops []memdisk.Op
	fs.Fault = func(op memdisk.Op) error {
		ops = append(ops, op)
		return nil
	}
	commit()
	if got := fmt.Sprint(ops); got != "[write sync]" {
		t.Errorf("a commit did %s", got)
	}
}

func TestLargeSnapshotsAreAmortised(t *testing.T) {
	j, err := Open(newMemory(1), "d", small())
	if err != nil {
		t.Fatal(err)
	}
	const groups, groupSize, snapshotSize = 1000, 100, 5000
	snapshots := 0
	for range groups {
		err := j.Commit(make([]byte, groupSize), func(emit func([]byte) error) error {
			snapshots++
			return emit(make([]byte, snapshotSize))
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if snapshots < 2 || snapshots*snapshotSize > groups*groupSize/2 {
		t.Errorf("%d snapshots for %d commits", snapshots, groups)
	}
}

// FuzzOpen requires that files are either refused, or open to a state that commits build on.
func FuzzOpen(f *testing.F) {
	source := newMemory(1)
	fill(f, source, "d")
	first, second := source.Content("d/votes.0"), source.Content("d/votes.1")
	f.Add(first[:64], first[bodyStart:], second[:64], second[bodyStart:])
	f.Add([]byte(magic), []byte{}, []byte{}, []byte{1})
	f.Fuzz(func(t *testing.T, head0, body0, head1, body1 []byte) {
		fs := newMemory(1)
		for i, parts := range [2][2][]byte{{head0, body0}, {head1, body1}} {
			content := make([]byte, bodyStart)
			copy(content, parts[0])
			fs.Replace("d/"+fileNames[i], append(content, parts[1]...))
		}
		log, err := openTape(fs, "d", small())
		if err != nil {
			return
		}
		if err := log.add("more"); err != nil {
			t.Fatal(err)
		}
		fs.LosePower()
		if again := mustOpen(t, fs, "d"); !bytes.Equal(again.state, log.state) {
			t.Fatalf("replayed %q, want %q", again.state, log.state)
		}
	})
}
