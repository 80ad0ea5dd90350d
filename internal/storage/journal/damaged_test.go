package journal

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/memdisk"
)

func TestADamagedLogIsKeptAsideWhereverThatIsInterrupted(t *testing.T) {
	for failing, reached := 0, true; reached; failing++ {
		fs := newMemory(1)
		fill(t, fs, "d")
		want := [][]byte{fs.Content("d/votes.0"), fs.Content("d/votes.1")}
		for i, content := range want {
			content[bodyStart+20] ^= 1
			fs.Replace("d/"+fileNames[i], content)
		}
		left := failing
		fs.Fault = func(memdisk.Op) error {
			if left--; left == -1 {
				return syscall.EIO
			}
			return nil
		}
		_, damage, err := OpenOrRestart(fs, "d", small())
		if reached, fs.Fault = left < 0, nil; !reached && (err != nil || !strings.Contains(damage.Error(), "d/votes.")) {
			t.Fatalf("the damage is %v, and the error %v", damage, err)
		}
		j, _, err := OpenOrRestart(fs, "d", small())
		if err != nil || !j.Empty() {
			t.Fatalf("after failure %d: %+v, %v", failing, j, err)
		}
		kept, _ := KeptAside(fs, "d")
		for _, content := range want {
			if !slices.ContainsFunc(kept, func(path string) bool { return bytes.Equal(fs.Content(path), content) }) {
				t.Fatalf("after failure %d, a file is not among %v", failing, kept)
			}
		}
		err = DiscardAside(fs, "d")
		if names, _ := fs.List("d"); err != nil || !slices.Equal(names, fileNames[:]) {
			t.Fatalf("%v are left: %v", names, err)
		}
	}
}

func TestOnlyAFewDamagedLogsAreKept(t *testing.T) {
	fs := newMemory(1)
	for range 2 * maxAside {
		fs.Replace("d/votes.0", make([]byte, 2*bodyStart))
		fs.Replace("d/votes.1", nil)
		if _, damage, err := OpenOrRestart(fs, "d", small()); damage == nil || err != nil {
			t.Fatalf("the damage is %v, and the error %v", damage, err)
		}
	}
	if kept, _ := KeptAside(fs, "d"); len(kept) != 2*maxAside {
		t.Errorf("kept %v", kept)
	}
}

func TestAFlippedBitInTheLastCommitIsNamed(t *testing.T) {
	const last = "last"
	for fromEnd := 0; fromEnd <= groupHeadSize+len(last); fromEnd++ {
		fs := newMemory(1)
		log := mustOpen(t, fs, "d")
		if err := errors.Join(log.add("first"), log.add(last)); err != nil {
			t.Fatal(err)
		}
		if content := fs.Content("d/votes.1"); fromEnd > 0 {
			content[len(content)-fromEnd] ^= 8
			fs.Replace("d/votes.1", content)
		}
		if torn := mustOpen(t, fs, "d").Torn(); strings.Contains(fmt.Sprint(torn), "d/votes.1") != (fromEnd > 0) {
			t.Errorf("%d bytes from the end: %v", fromEnd, torn)
		}
	}
}
