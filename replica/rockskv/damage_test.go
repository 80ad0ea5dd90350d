package rockskv

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

func logCount(t *testing.T, dir string) int {
	logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
	statetest.Must(t, err)
	return len(logs)
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited a minute for " + what)
		}
	}
}

// sample is a closed store with tables in both families and three logs, all fsynced.
type sample struct {
	files statetest.Files
	model statetest.Model
	// older has the files at earlier moments.
	older []statetest.Files
}

// newSample gives stores that differ only in letter the same file names and nearly the same sizes.
func newSample(t *testing.T, letter byte) sample {
	opener, s, written := newOpener(t, 1, 1), sample{model: statetest.NewModel()}, 0
	opened, dir := create(t, opener)
	put := func() {
		written++
		statetest.Must(t, s.model.Write(opened,
			state.Write{Key: fmt.Appendf(nil, "%04d", written%300), Value: fmt.Append(bytes.Repeat([]byte{letter}, 700), written)},
			state.Write{Space: state.Replication, Key: []byte("position"), Value: fmt.Append([]byte{letter}, written)}))
	}
	settle := func() {
		for range 5 {
			put()
		}
		eventually(t, "the flush", func() bool {
			counts := opener.Counters()
			return counts["gauge_memtables_to_flush"]+counts["gauge_running_flushes"] == 0
		})
		statetest.Must(t, opened.Sync())
		s.older = append(s.older, statetest.ReadFiles(t, dir))
	}
	settle()
	statetest.Must(t, opened.Close())
	opened, err := opener.Open(dir, false)
	statetest.Must(t, err)
	for logs := 1; logs < 3; logs++ {
		settle()
		for logCount(t, dir) == logs {
			put()
		}
	}
	settle()
	put()
	statetest.Must(t, errors.Join(opened.Sync(), opened.Close()))
	s.files = statetest.ReadFiles(t, dir)
	return s
}

// try opens and scrubs files. If that finds nothing, they must hold the model.
func (s sample) try(t *testing.T, opener *Opener, files statetest.Files) error {
	t.Helper()
	dir := files.Put(t)
	defer func() { statetest.Must(t, os.RemoveAll(dir)) }()
	opened, err := opener.Open(dir, false)
	if err == nil {
		// Opening has rightly changed the files by now.
		files = statetest.ReadFiles(t, dir)
		for key, want := range s.model[state.Data] {
			if got, _, err := opened.Get(state.Data, []byte(key), nil); err == nil && string(got) != want {
				t.Fatalf("key %s has the wrong value %.20q", key, got)
			}
		}
		if err = statetest.Scrub(opened); err == nil {
			s.model.Check(t, opened)
		}
		statetest.Must(t, opened.Close())
	}
	if err != nil && !files.Equal(statetest.ReadFiles(t, dir)) {
		t.Fatalf("the files were changed after %v", err)
	}
	return err
}

// harms returns other contents for a file, by what happened to it.
func harms(random *rand.Rand, name string, s, foreign sample) map[string][]byte {
	content := s.files[name]
	harmed := map[string][]byte{"missing": nil, "emptied": {}, "another store's": foreign.files[name]}
	for i, older := range s.older {
		harmed[fmt.Sprint("older ", i)] = older[name]
	}
	for _, sibling := range named(s.files, filepath.Ext(name)) {
		harmed["replaced by "+sibling] = s.files[sibling]
	}
	for range min(len(content), 3) {
		// Half of the damage is near the end, where a table has its index and a log looks torn.
		at := len(content) - 1 - random.IntN(min(len(content), []int{1500, len(content)}[random.IntN(2)]))
		harmed[fmt.Sprint("flipped at ", at)] = statetest.Flip(content, 8*at+random.IntN(8))
		harmed[fmt.Sprint("cut at ", at)] = content[:at]
		harmed[fmt.Sprint("zeroed from ", at)] = append(content[:at:at], make([]byte, len(content)-at)...)
	}
	return harmed
}

func TestEveryKindOfDamageIsFoundAndNamed(t *testing.T) {
	opener, s, foreign := newOpener(t, 1, 1), newSample(t, 'a'), newSample(t, 'b')
	if tables := named(s.files, ".sst"); len(tables) < 4 || !slices.Equal(named(s.files, ""), named(foreign.files, "")) {
		t.Fatalf("the samples have the files %v and %v", named(s.files, ""), named(foreign.files, ""))
	}
	for seed := range *seeds {
		random := rand.New(rand.NewPCG(seed, 1))
		for _, name := range named(s.files, "") {
			for harm, content := range harms(random, name, s, foreign) {
				if content != nil && bytes.Equal(content, s.files[name]) {
					continue
				}
				t.Run(name+" "+harm, func(t *testing.T) {
					err := s.try(t, opener, s.files.With(name, content))
					switch {
					case name == "LOCK" || name == "IDENTITY" || strings.HasPrefix(name, "OPTIONS"):
						statetest.Must(t, err)
					case name == inspect.SyncedFile && (content == nil || strings.HasPrefix(harm, "older")):
						statetest.Must(t, err)
					case content == nil && strings.HasSuffix(name, ".log") && !strings.Contains(fmt.Sprint(err), name):
						// Nothing records the name of a log between two others.
						statetest.MustBeDamage(t, err, "or a log up to")
					default:
						statetest.MustBeDamage(t, err, name)
					}
				})
			}
		}
	}
}

// RocksDB reads these bytes before any checksum, and ends the process over some values.
func TestEveryBitAtTheEndOfATable(t *testing.T) {
	s := newSample(t, 'a')
	dir, name := s.files.Put(t), named(s.files, ".sst")[0]
	content, opener := s.files[name], newOpener(t, 1, 1)
	const lastBytes = 200
	for bit := 8 * (len(content) - lastBytes); bit < 8*len(content); bit++ {
		flipped := statetest.Flip(content, bit)
		statetest.Must(t, errors.Join(os.Remove(filepath.Join(dir, name)), os.WriteFile(filepath.Join(dir, name), flipped, 0o600)))
		_, err := survey(dir)
		if err == nil {
			err = s.try(t, opener, s.files.With(name, flipped))
		}
		statetest.MustBeDamage(t, err, name)
	}
}

// The first release keeps no record of what it has fsynced.
func TestWithoutARecordAFlipIsStillNoTornTail(t *testing.T) {
	opener, s, random := newOpener(t, 1, 1), newSample(t, 'a'), rand.New(rand.NewPCG(2, 2))
	files := s.files.With(inspect.SyncedFile, nil)
	for _, name := range append(named(files, ".log"), named(files, "MANIFEST")...) {
		// The first fragment's head, and then anywhere.
		for bit := range 7*8 + 10 {
			if bit >= 7*8 {
				bit = random.IntN(8 * len(files[name]))
			}
			statetest.MustBeDamage(t, s.try(t, opener, files.With(name, statetest.Flip(files[name], bit))), name)
		}
	}
}

// ldb stands in for the first release: it recovers the logs, writes without a token, and leaves the record outdated.
func TestAStoreOpensAfterAProgramThatKeepsNoRecord(t *testing.T) {
	s := newSample(t, 'a')
	dir := s.files.Put(t)
	if output, err := exec.CommandContext(t.Context(), "ldb", "--db="+dir, "put", "added", "by ldb").CombinedOutput(); err != nil {
		t.Fatalf("ldb: %v: %s", err, output)
	}
	s.model[state.Data]["added"] = "by ldb"
	statetest.Must(t, s.try(t, newOpener(t, 1, 1), statetest.ReadFiles(t, dir)))
}

// Every value is in memory here, in a write buffer or the cache, so only a look at the disk can tell.
func TestAScrubFindsDamageToAStoreThatIsOpen(t *testing.T) {
	s := newSample(t, 'a')
	for _, kind := range []string{".sst", ".log", "MANIFEST", "CURRENT", inspect.SyncedFile} {
		for harm, do := range map[string]func(path string, content []byte) error{
			"flipped": func(path string, content []byte) error {
				return os.WriteFile(path, statetest.Flip(content, 8*10), 0o600)
			},
			"shortened": func(path string, content []byte) error { return os.Truncate(path, int64(len(content)/2)) },
			"removed":   func(path string, _ []byte) error { return os.Remove(path) },
		} {
			t.Run(kind+" "+harm, func(t *testing.T) {
				dir := s.files.Put(t)
				opened, err := newOpener(t, defaultBudget, 1).Open(dir, false)
				statetest.Must(t, err)
				statetest.Must(t, errors.Join(opened.Write([]state.Write{{Delete: true, Key: []byte("absent")}}), opened.Sync()))
				s.model.Check(t, opened)
				files := statetest.ReadFiles(t, dir)
				name := named(files, kind)[0]
				statetest.Must(t, do(filepath.Join(dir, name), files[name]))
				files = statetest.ReadFiles(t, dir)
				statetest.MustBeDamage(t, statetest.Scrub(opened), name)
				statetest.MustBeDamage(t, opened.Write([]state.Write{{Key: []byte("k")}}), name)
				statetest.MustBeDamage(t, opened.Sync(), name)
				if statetest.Must(t, opened.Close()); !files.Equal(statetest.ReadFiles(t, dir)) {
					t.Error("the files were changed")
				}
			})
		}
	}
}

// The other store's blocks lie at the same offsets, and pass their checksums.
func TestATableThatIsOverwrittenWhileOpenIsNotRead(t *testing.T) {
	s, foreign := newSample(t, 'a'), newSample(t, 'b')
	dir := s.files.Put(t)
	opened, err := newOpener(t, defaultBudget, 1).Open(dir, false)
	statetest.Must(t, err)
	name := named(s.files, ".sst")[0]
	statetest.Must(t, os.WriteFile(filepath.Join(dir, name), foreign.files[name], 0o600))
	_, _, err = opened.Get(state.Data, []byte("0001"), nil)
	statetest.MustBeDamage(t, err, name)
	statetest.Must(t, opened.Close())
}

func TestACompactionThatFindsDamageStopsTheStore(t *testing.T) {
	s := newSample(t, 'a')
	name := named(s.files, ".sst")[0]
	damaged := statetest.Flip(s.files[name], 8*30)
	dir := s.files.With(name, damaged).Put(t)
	opened, err := newOpener(t, 1, 1).Open(dir, false)
	statetest.Must(t, err)
	eventually(t, "a compaction", func() bool {
		err = opened.Write([]state.Write{{Key: []byte("0001"), Value: make([]byte, 16<<10)}})
		return err != nil
	})
	statetest.MustBeDamage(t, err, name)
	if statetest.Must(t, opened.Close()); !bytes.Equal(statetest.ReadFiles(t, dir)[name], damaged) {
		t.Error("the damaged file was not kept")
	}
}

// Flushes and compactions make and remove files all the while.
func TestScrubsBesideWritesFindNothing(t *testing.T) {
	opened, _ := create(t, newOpener(t, 1, 1))
	views, done := make(chan state.Snapshot), make(chan error, 1)
	go func() {
		var err error
		for view := range views {
			err = errors.Join(err, view.Scan(state.Data, nil, func(_, _ []byte) bool { return true }), opened.Sync())
			view.Release()
		}
		done <- err
	}()
	for i := range 600 {
		statetest.Must(t, opened.Write([]state.Write{{Space: state.Space(i % 2), Key: fmt.Append(nil, i%97), Value: make([]byte, 8<<10)}}))
		if i%10 == 0 {
			view, err := opened.Snapshot()
			statetest.Must(t, err)
			views <- view
		}
	}
	close(views)
	statetest.Must(t, <-done)
}
