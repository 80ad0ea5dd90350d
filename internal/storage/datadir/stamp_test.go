package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
)

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	testbed.Must(t, err)
	return text
}

// put gives a file other content, or with nil removes it.
func put(t *testing.T, path string, text []byte) {
	t.Helper()
	if testbed.Must(t, os.RemoveAll(path)); text != nil {
		testbed.Must(t, os.WriteFile(path, text, 0o600))
	}
}

// restart opens and closes replica a and the switch, and returns what they said was mended.
func restart(t *testing.T, config *cluster.Config) (said string) {
	t.Helper()
	core, logged := observer.New(zap.WarnLevel)
	storage, err := Open(config, "a", filestore.Open, false)
	testbed.Must(t, err)
	votes, err := Lock(config, "s")
	testbed.Must(t, err)
	storage.LogMended(zap.New(core))
	votes.LogMended(zap.New(core))
	testbed.Must(t, errors.Join(storage.Close(), votes.Close()))
	for _, entry := range logged.All() {
		said += entry.ContextMap()["damage"].(string) + "\n"
	}
	return said
}

func TestOneBadStampIsMendedAndNamed(t *testing.T) {
	config := newConfig(t)
	data := config.Replicas[0].DataDir
	fill(t, config, "b", false)
	fill(t, config, "a", false)
	older := map[string][]byte{data: read(t, data+"/stamp.json"), data + "1": read(t, data+"1/stamp.json")}
	testbed.Must(t, os.RemoveAll(data+"1"))
	fill(t, config, "a", true)
	if said := restart(t, config); said != "" {
		t.Fatalf("with nothing wrong it said %q", said)
	}
	sound, foreign := tree(t, filepath.Dir(data)), read(t, config.Replicas[1].DataDir+"/stamp.json")
	for _, dir := range []string{data, data + "1", config.Switches[0].DataDir} {
		for _, path := range []string{filepath.Join(dir, stampFile), filepath.Join(dir, spareFile)} {
			text := read(t, path)
			for want, harmed := range map[string][]byte{
				"was missing": nil, "was damaged": text[:len(text)/2], `was that of "data_dir" of "b"`: foreign, "was out of date": older[dir],
			} {
				if harmed == nil && want != "was missing" {
					continue
				}
				put(t, path, harmed)
				if said := restart(t, config); !strings.HasPrefix(said, path+" "+want) || strings.Count(said, "\n") != 1 {
					t.Errorf("%s %s, and it said %q", path, want, said)
				}
				if !slices.Equal(tree(t, filepath.Dir(data)), sound) {
					t.Fatalf("%s %s, and the files are not as before", path, want)
				}
			}
		}
	}
}

func TestNoFlippedBitPassesForAnotherStamp(t *testing.T) {
	config := newConfig(t)
	fill(t, config, "a", false)
	text := read(t, config.Replicas[0].DataDir+"/stamp.json")
	sound := decodeStamp(text)
	for bit := range 8 * len(text) {
		if found := decodeStamp(statetest.Flip(text, bit)); found.Version != 0 && !reflect.DeepEqual(found, sound) {
			t.Fatalf("with bit %d flipped the stamp reads as %+v", bit, found)
		}
	}
}

func TestBothStampsAreMendedWhereSomethingElseNamesTheOwner(t *testing.T) {
	config := newConfig(t)
	data := config.Replicas[0].DataDir
	fill(t, config, "a", false)
	restart(t, config)
	sound := tree(t, filepath.Dir(data))
	for dir, kept := range map[string]int{data: 0, data + "0": 120, config.Switches[0].DataDir: 120} {
		for _, name := range []string{stampFile, spareFile} {
			put(t, filepath.Join(dir, name), read(t, filepath.Join(dir, name))[:kept])
		}
		if said := restart(t, config); strings.Count(said, "\n") != 2 || !slices.Equal(tree(t, filepath.Dir(data)), sound) {
			t.Errorf("for %s it said %q, or the files are not as before", dir, said)
		}
	}
}

func TestStampsOfTheFirstReleaseGainAChecksumQuietly(t *testing.T) {
	config := newConfig(t)
	data := config.Replicas[0].DataDir
	fill(t, config, "a", false)
	restart(t, config)
	sound := tree(t, filepath.Dir(data))
	for _, dir := range []string{data, data + "0", data + "1", data + "/extra", config.Switches[0].DataDir} {
		// This is how the release reads and writes a stamp.
		var released stamp
		testbed.Must(t, json.Unmarshal(read(t, filepath.Join(dir, stampFile)), &released))
		text, err := json.MarshalIndent(released, "", "  ")
		testbed.Must(t, err)
		put(t, filepath.Join(dir, stampFile), append(text, '\n'))
		put(t, filepath.Join(dir, spareFile), nil)
	}
	if said := restart(t, config); said != "" || !slices.Equal(tree(t, filepath.Dir(data)), sound) {
		t.Errorf("it said %q, or the stamps are not those of this version", said)
	}
}

func TestAMissingIdentityIsLeftToTheEngine(t *testing.T) {
	config := newConfig(t)
	fill(t, config, "a", false)
	testbed.Must(t, os.Remove(config.Replicas[0].DataDir+"/identity"))
	storage, err := Open(config, "a", filestore.Open, false)
	testbed.Must(t, err)
	if _, err := storage.ReadIdentity(); !errors.Is(err, engine.ErrMissing) {
		t.Errorf("got %v", err)
	}
	testbed.Must(t, storage.Close())
}

// FuzzStamp requires a stamp that is taken as sound to survive being written again.
func FuzzStamp(f *testing.F) {
	text, err := (&stamp{Version: 1, owner: owner{Cluster: 5, Node: "a", Holds: "votes"}, Volumes: []string{"v"}}).encode()
	testbed.Must(f, err)
	f.Add(text)
	f.Add([]byte(`{"version": 1, "fixed": {"app": "kv"}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		found := decodeStamp(text)
		if found.Version != stampVersion {
			return
		}
		first, err := found.encode()
		testbed.Must(t, err)
		again := decodeStamp(first)
		if second, err := again.encode(); err != nil || !bytes.Equal(first, second) {
			t.Fatalf("%s became %s: %v", first, second, err)
		}
	})
}
