package statetest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	crashWrites = 900
	// syncedNote starts what the child prints once a number of its writes are durable.
	syncedNote = "synced "
)

var positionKey = []byte("position")

// numberedWrite is the same for a number every time, and records the number.
func numberedWrite(number int) []state.Write {
	random := rand.New(rand.NewPCG(uint64(number), 0))
	value := bytes.Repeat(fmt.Appendf(nil, "%07d.", number), []int{1, 30, 150, 150, 150, 200, 200, 200, 200, 300, 300, 4500}[random.IntN(12)])
	return []state.Write{
		{Key: fmt.Append(nil, random.IntN(150)), Value: value, Delete: random.IntN(8) == 0},
		{Space: state.Replication, Key: fmt.Append(nil, random.IntN(150)), Value: value[:len(value)/8]},
		{Space: state.Replication, Key: positionKey, Value: fmt.Append(nil, number)},
	}
}

// PowerLosses records with strace the system calls of a store that is written, synced and reopened. From
// those it builds what a power loss could leave at each of many moments: everything that was fsynced, and
// any of the other files and sectors. Each image must open at a prefix of the writes that covers the last Sync.
//
// The seed fixes the writes and the choices. The order of a store's background work is the machine's.
func PowerLosses(t *testing.T, open state.Opener, seed uint64, images int) {
	random := rand.New(rand.NewPCG(seed, 0))
	if dir := os.Getenv(childDir); dir != "" {
		writeAndSync(t, open, dir, random)
		return
	}
	dir, trace := t.TempDir(), filepath.Join(t.TempDir(), "trace")
	traced := child(t, dir)
	command := exec.CommandContext(t.Context(), "strace", append(append(straceFlags, "--output", trace), traced.Args...)...)
	command.Env = traced.Env
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("the child ended with %v: %s", err, output)
	}
	text, err := os.ReadFile(trace)
	Must(t, err)
	steps, cache, synced, beyondSync := parseStrace(string(text)), newCachedDir(dir), -1, 0
	for i, next := range steps {
		cache.follow(next)
		if next.name == "write" && strings.HasPrefix(next.texts[0], syncedNote) {
			synced, err = strconv.Atoi(strings.TrimSpace(strings.TrimPrefix(next.texts[0], syncedNote)))
			Must(t, err)
		}
		if synced >= 0 && random.IntN(len(steps)-i) < images {
			if images--; checkImage(t, open, cache.afterPowerLoss(random), synced) > synced {
				beyondSync++
			}
		}
	}
	if synced != crashWrites || beyondSync == 0 {
		t.Fatalf("the trace ends with %d writes synced, and %d images had any write beyond a Sync", synced, beyondSync)
	}
}

func writeAndSync(t *testing.T, open state.Opener, dir string, random *rand.Rand) {
	store := mustOpen(t, open, dir, true)
	for number := range crashWrites + 1 {
		if number > 0 {
			Must(t, store.Write(numberedWrite(number)))
		}
		if number%crashWrites == 0 || random.IntN(50) == 0 {
			Must(t, store.Sync())
			fmt.Println(syncedNote, number)
		}
		if random.IntN(200) == 0 {
			Must(t, store.Close())
			store = mustOpen(t, open, dir, false)
		}
	}
}

// checkImage returns how many writes the image holds.
func checkImage(t *testing.T, open state.Opener, image Files, synced int) (position int) {
	dir, sizes := image.Put(t), map[string]int{}
	for name, content := range image {
		sizes[name] = len(content)
	}
	store, err := open(dir, false)
	if err != nil {
		t.Fatalf("after %d synced writes, a power loss left %v: %v", synced, sizes, err)
	}
	held, want := Read(t, store), NewModel()
	position, _ = strconv.Atoi(held[state.Replication][string(positionKey)])
	for number := range position {
		want.apply(numberedWrite(number + 1))
	}
	if position < synced || !held.Equal(want) {
		t.Fatalf("after %d synced writes, a power loss left %v: it opens at write %d, and holds just those: %v",
			synced, sizes, position, held.Equal(want))
	}
	Must(t, errors.Join(store.Close(), os.RemoveAll(dir)))
	return position
}
