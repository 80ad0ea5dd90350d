// Package diskfault does to a real node's files what disks and operators do: it damages them, puts
// older or other ones in their place, and fills or freezes the file system that they are on.
package diskfault

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// Harm is what happens to a file or a directory.
type Harm string

// The harms. In a directory, Flip and Shorten hit every file but the spare stamps, without which a
// node rightly refuses to guess whose directory it is.
const (
	Flip     Harm = "flip"
	Shorten  Harm = "shorten"
	Remove   Harm = "remove"
	RollBack Harm = "roll-back"
	Foreign  Harm = "foreign"
)

// Harms lists them all.
var Harms = []Harm{Flip, Shorten, Remove, RollBack, Foreign}

// Kind is a kind of file or directory in a node's data directory, in the default layout.
type Kind struct {
	Name    string
	Pattern string
	// All has every match harmed, and not just one.
	All bool
}

// WholeNode is the data directory itself. Removed or foreign, it needs an operator.
var WholeNode = Kind{Name: "node", Pattern: "."}

// What replicas and switches keep.
var (
	ReplicaKinds = []Kind{
		{Name: "wal", Pattern: "*/store-*/*.log"},
		{Name: "table", Pattern: "*/store-*/*.sst"},
		{Name: "manifest", Pattern: "*/store-*/MANIFEST-*"},
		{Name: "current", Pattern: "*/store-*/CURRENT"},
		{Name: "options", Pattern: "*/store-*/OPTIONS-*"},
		{Name: "store-synced", Pattern: "*/store-*/SYNCED"},
		{Name: "identity", Pattern: "identity"},
		{Name: "synced", Pattern: "synced"},
		{Name: "stamp", Pattern: "stamp.*"},
		{Name: "shard-stamp", Pattern: "*/stamp.*"},
		{Name: "store", Pattern: "*/store-*"},
		{Name: "all-stores", Pattern: "*/store-*", All: true},
		WholeNode,
	}
	SwitchKinds = []Kind{
		{Name: "vote-log", Pattern: "votes.*"},
		{Name: "all-vote-logs", Pattern: "votes.*", All: true},
		{Name: "stamp", Pattern: "stamp.*"},
		WholeNode,
	}
)

// Target is a node's data directory, and where to find other files for it.
type Target struct {
	Dir string
	// Older is an earlier copy of it, and Elsewhere has copies of other nodes' directories.
	Older     string
	Elsewhere []string
}

// Copy copies a stopped node's directory to a path that does not exist yet.
func Copy(t testing.TB, from, to string) {
	t.Helper()
	testbed.MustExec(t, "cp", "--archive", "--sparse=always", "--no-target-directory", from, to)
}

// Inject harms one file or directory of a kind, or all of them, and returns their paths. It returns
// none if there is nothing of that kind, or nothing to put in its place.
func (target Target) Inject(t testing.TB, random *rand.Rand, kind Kind, harm Harm) (harmed []string) {
	t.Helper()
	paths := matches(t, target.Dir, kind)
	random.Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
	for _, path := range paths {
		if (kind.All || len(harmed) == 0) && target.harm(t, random, kind, harm, path) {
			harmed = append(harmed, path)
		}
	}
	return harmed
}

func matches(t testing.TB, dir string, kind Kind) []string {
	names, err := fs.Glob(os.DirFS(dir), kind.Pattern)
	testbed.Must(t, err)
	paths := make([]string, len(names))
	for i, name := range names {
		paths[i] = filepath.Join(dir, name)
	}
	return paths
}

func (target Target) harm(t testing.TB, random *rand.Rand, kind Kind, harm Harm, path string) (done bool) {
	switch harm {
	case Remove:
		testbed.Must(t, os.RemoveAll(path))
		return true
	case Flip, Shorten:
		testbed.Must(t, filepath.WalkDir(path, func(file string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && (file == path || entry.Name() != "stamp.spare") {
				done = spoil(t, random, harm, file) || done
			}
			return err
		}))
		return done
	}
	sources := target.substitutes(t, kind, harm, path)
	if len(sources) == 0 {
		return false
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		testbed.Must(t, os.RemoveAll(path))
	}
	// A file is overwritten in place, so a node that has it open sees the change.
	Copy(t, sources[random.IntN(len(sources))], path)
	return true
}

// substitutes returns what could be put at path: an older self or, failing that, what had its place;
// or else its like from another node or another of this node's shards.
func (target Target) substitutes(t testing.TB, kind Kind, harm Harm, path string) (sources []string) {
	older := filepath.Join(target.Older, strings.TrimPrefix(path, target.Dir))
	if _, err := os.Stat(older); err == nil && harm == RollBack {
		return []string{older}
	}
	shardOf := func(path string) string {
		shard, _, _ := strings.Cut(strings.TrimPrefix(path, target.Older+"/"), "/")
		return shard
	}
	inShards := strings.Contains(kind.Pattern, "/")
	sources = slices.DeleteFunc(matches(t, target.Older, kind), func(source string) bool {
		return !inShards || (shardOf(source) == shardOf(older)) != (harm == RollBack)
	})
	if harm == Foreign {
		for _, other := range target.Elsewhere {
			sources = append(sources, matches(t, other, kind)...)
		}
	}
	return sources
}

// spoil flips or cuts a file within what has been written, which for a vote log is far less than its length.
func spoil(t testing.TB, random *rand.Rand, harm Harm, path string) bool {
	content, err := os.ReadFile(path)
	testbed.Must(t, err)
	written := len(bytes.TrimRight(content, "\x00"))
	if written == 0 {
		return false
	}
	at := random.IntN(written)
	if random.IntN(3) == 0 {
		// Damage near the end is the hardest to tell from a crash.
		at = written - 1 - random.IntN(min(written, 100))
	}
	if harm == Shorten {
		testbed.Must(t, os.Truncate(path, int64(at)))
	} else {
		FlipBit(t, path, 8*at+random.IntN(8))
	}
	return true
}

// FlipBit changes one bit of a file in place.
func FlipBit(t testing.TB, path string, bit int) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	testbed.Must(t, err)
	defer func() { testbed.Must(t, file.Close()) }()
	var b [1]byte
	if _, err = file.ReadAt(b[:], int64(bit/8)); err == nil {
		b[0] ^= 1 << (bit % 8)
		_, err = file.WriteAt(b[:], int64(bit/8))
	}
	if err != nil {
		t.Fatalf("flip bit %d: %v", bit, err)
	}
}
