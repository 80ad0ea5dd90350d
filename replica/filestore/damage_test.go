package filestore

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

var seeds = flag.Uint64("disk.seeds", 1, "seeds of the test of power losses")

func openCompacting(dir string, create bool) (state.Store, error) {
	opened, err := Open(dir, create)
	if err == nil {
		opened.(*store).slack = smallSlack
	}
	return opened, err
}

func TestPowerLossLeavesAPrefix(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { statetest.PowerLosses(t, openCompacting, seed, 40) })
	}
}

func TestDiskFillsAtAnyMoment(t *testing.T) {
	statetest.FullAtAnyMoment(t, openCompacting, 10*int(*seeds))
}

func TestDamageKeepsTheDraftToo(t *testing.T) {
	sound := statetest.Files{fileName: record(t).file, draftName: []byte("a draft")}
	for _, content := range [][]byte{nil, statetest.Flip(sound[fileName], 8*headerSize)} {
		files := sound.With(fileName, content)
		dir := files.Put(t)
		_, err := Open(dir, false)
		if statetest.MustBeDamage(t, err, fileName); !files.Equal(statetest.ReadFiles(t, dir)) {
			t.Error("the files were changed")
		}
	}
}

func TestAScrubFindsDamageToAStoreThatIsOpen(t *testing.T) {
	older := record(t).file
	for harm, do := range map[string]func(path string, content []byte) error{
		"flipped": func(path string, content []byte) error {
			return os.WriteFile(path, statetest.Flip(content, 8*len(content)-1), 0o600)
		},
		"older":     func(path string, _ []byte) error { return os.WriteFile(path, older, 0o600) },
		"shortened": func(path string, content []byte) error { return os.Truncate(path, int64(len(content)-1)) },
		"removed":   func(path string, _ []byte) error { return os.Remove(path) },
		"replaced": func(path string, content []byte) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, content, 0o600))
		},
	} {
		t.Run(harm, func(t *testing.T) {
			dir := statetest.Files{fileName: older}.Put(t)
			opened, err := Open(dir, false)
			statetest.Must(t, err)
			statetest.Must(t, statetest.Scrub(opened))
			statetest.Must(t, do(filepath.Join(dir, fileName), statetest.ReadFiles(t, dir)[fileName]))
			statetest.MustBeDamage(t, statetest.Scrub(opened), fileName)
			statetest.MustBeDamage(t, opened.Sync(), fileName)
			statetest.Must(t, opened.Close())
		})
	}
}
