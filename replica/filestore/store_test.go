package filestore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const smallSlack = 2 << 10

func TestConformance(t *testing.T) { statetest.Conformance(t, Open) }

func TestConformanceWhileCompacting(t *testing.T) { statetest.Conformance(t, openCompacting) }

func BenchmarkStore(b *testing.B) { statetest.Benchmarks(b, Open) }

// history is a store's file, with its contents and its length after each Write.
type history struct {
	file    []byte
	models  []statetest.Model
	lengths []int
}

// record makes a store with four writes, of which the first two are synced.
func record(t testing.TB) (h history) {
	dir, random, model := t.TempDir(), rand.New(rand.NewPCG(4, 4)), statetest.NewModel()
	opened, err := Open(dir, true)
	statetest.Must(t, err)
	for i := range 4 {
		statetest.Must(t, model.Write(opened, statetest.RandomWrites(random)[0], state.Write{Key: []byte("count"), Value: []byte{byte(i)}}))
		if i == 1 {
			statetest.Must(t, opened.Sync())
		}
		h.file, err = os.ReadFile(filepath.Join(dir, fileName))
		statetest.Must(t, err)
		h.models, h.lengths = append(h.models, model.Clone()), append(h.lengths, len(h.file))
	}
	statetest.Must(t, opened.Close())
	return h
}

func openBytes(t testing.TB, dir string, contents []byte) (*store, error) {
	// Writing over an old file would make ext4 flush it, which is slow.
	path := filepath.Join(dir, fileName)
	statetest.Must(t, errors.Join(os.RemoveAll(path), os.WriteFile(path, contents, 0o600)))
	return open(directory{path: dir, openFile: new(disk).open}, false, defaultSlack)
}

func TestDamageIsRefusedWhereSyncedAndCutOffElsewhere(t *testing.T) {
	h, dir := record(t), t.TempDir()
	for at := range h.file {
		flipped := bytes.Clone(h.file)
		flipped[at] ^= 0x10
		for _, damaged := range [][]byte{flipped, h.file[:at]} {
			opened, err := openBytes(t, dir, damaged)
			if at < h.lengths[1] {
				if left, _ := os.ReadFile(filepath.Join(dir, fileName)); !errors.Is(err, state.ErrDamaged) || !bytes.Equal(left, damaged) {
					t.Fatalf("damage at synced byte %d gave %v, or the file was changed", at, err)
				}
				continue
			}
			statetest.Must(t, err)
			intact := 1
			if at >= h.lengths[2] {
				intact = 2
			}
			h.models[intact].Check(t, opened)
			if info, err := opened.log.Stat(); err != nil || info.Size() != int64(h.lengths[intact]) {
				t.Fatalf("the tail after damage at byte %d was not cut off: %v", at, err)
			}
			statetest.Must(t, opened.Close())
		}
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	contents := record(t).file
	binary.BigEndian.PutUint32(contents[len(magic):], formatVersion+1)
	binary.BigEndian.PutUint32(contents[20:], crc32.Checksum(contents[:20], castagnoli))
	if _, err := openBytes(t, t.TempDir(), contents); err == nil || errors.Is(err, state.ErrDamaged) || !strings.Contains(err.Error(), "format version 2") {
		t.Fatal(err)
	}
}

func TestVersionOneStillOpens(t *testing.T) {
	contents, err := os.ReadFile("testdata/version1.store")
	statetest.Must(t, err)
	opened, err := openBytes(t, t.TempDir(), contents)
	statetest.Must(t, err)
	statetest.Model{{"colour": "green", "empty": ""}, {"position": "2"}}.Check(t, opened)
	statetest.Must(t, opened.Close())
}

func TestFileStaysNearTheLiveData(t *testing.T) {
	opened, err := open(directory{path: t.TempDir(), openFile: new(disk).open}, true, smallSlack)
	statetest.Must(t, err)
	writes := []state.Write{{Key: []byte("position"), Value: make([]byte, 100)}}
	for range 200 {
		statetest.Must(t, opened.Write(writes))
		opened.compactor.Wait()
		if info, err := os.Stat(filepath.Join(opened.dir.path, fileName)); err != nil || info.Size() > 2*smallSlack {
			t.Fatalf("the file grew to %d bytes: %v", opened.length.Load(), err)
		}
	}
	statetest.Must(t, opened.Close())
}

func TestRewritingAKeyAllocatesNothing(t *testing.T) {
	opened, err := Open(t.TempDir(), true)
	statetest.Must(t, err)
	writes := []state.Write{{Space: state.Replication, Key: []byte("position"), Value: make([]byte, 8)}}
	if allocations := testing.AllocsPerRun(100, func() { err = opened.Write(writes) }); allocations != 0 || err != nil {
		t.Errorf("%v allocations, %v", allocations, err)
	}
	statetest.Must(t, opened.Close())
}

// FuzzOpen requires that a file is refused, or else opens the same way twice. Its second input is
// given a right checksum, which lets the fuzzer reach the writes in a record.
func FuzzOpen(f *testing.F) {
	h := record(f)
	f.Add(h.file, h.file[h.lengths[2]+recordHeadSize:])
	f.Add(encodeHeader(headerSize), []byte{4, 1, 'k', 0})
	f.Fuzz(func(t *testing.T, contents, writes []byte) {
		dir, last := t.TempDir(), append(startRecord(nil), writes...)
		statetest.Must(t, sealRecord(last))
		first, err := openBytes(t, dir, append(bytes.Clone(contents), last...))
		if err != nil {
			return
		}
		held := statetest.Read(t, first)
		statetest.Must(t, first.Close())
		second, err := open(first.dir, false, defaultSlack)
		statetest.Must(t, err)
		held.Check(t, second)
		statetest.Must(t, second.Close())
	})
}
