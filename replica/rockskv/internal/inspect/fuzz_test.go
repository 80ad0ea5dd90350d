package inspect

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// framed gives a record a right checksum, which lets the fuzzer reach what is in it.
func framed(record []byte) []byte {
	body := append([]byte{wholeFragment}, record[:min(len(record), blockSize-fragmentHeadSize)]...)
	return append(le.AppendUint16(le.AppendUint32(nil, maskedCRC(body)), uint16(len(body)-1)), body...)
}

// FuzzStore requires any files to be called damaged, or else to be sound up to the lengths found.
func FuzzStore(f *testing.F) {
	addFamily := []byte{0xc8, 1, 1, 0xc9, 1, 1, 'r'}
	batch := le.AppendUint32(le.AppendUint64(nil, 1), 1)
	f.Add(addFamily, batch, framed(batch)[:9])
	f.Add(append(addFamily, tagNewFile, 0, 7, 0, 0, 0, 1, 1, tagEndOfFile), batch, []byte{})
	f.Fuzz(func(t *testing.T, edit, batch, tail []byte) {
		dir := t.TempDir()
		files := map[string][]byte{
			currentFile: []byte(manifestName(1) + "\n"), manifestName(1): framed(edit), logName(2): append(framed(batch), tail...),
		}
		for name, content := range files {
			if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		found, err := Store(dir, Synced{})
		if err != nil {
			if !errors.Is(err, state.ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		for name, length := range found.Lengths {
			in := records{file: files[name][:length]}
			for more := true; more; {
				_, more = in.next()
			}
			if in.end != len(in.file) {
				t.Fatalf("%s is whole up to byte %d, not %d", name, in.end, length)
			}
		}
	})
}

// FuzzTableTail requires that no table makes the check read outside the file, or fail.
func FuzzTableTail(f *testing.F) {
	f.Add(append(make([]byte, 65), encodeFooter(blockHandle{offset: 40, size: 20}, blockHandle{size: 20})...))
	f.Add(append([]byte{0, 18, 2}, "rocksdb.properties\x01\x02"...))
	f.Fuzz(func(t *testing.T, table []byte) {
		if _, err := checkTail(bytes.NewReader(table), uint64(len(table))); err != nil {
			t.Fatal(err)
		}
		if _, found := findProperties(table); found && len(table) < len("rocksdb.properties") {
			t.Fatal("found a name that cannot be there")
		}
	})
}

func FuzzSynced(f *testing.F) {
	f.Add((&Synced{Progress: Progress{Log: 4, LogLength: 100, Manifest: 5}, FirstLog: 4, Token: 9}).Encode(nil))
	f.Fuzz(func(t *testing.T, stored []byte) {
		if _, ok := decodeSynced(stored); !ok {
			return
		}
		for at := range stored {
			flipped := bytes.Clone(stored)
			flipped[at] ^= 1
			if _, ok := decodeSynced(flipped); ok {
				t.Fatalf("a flip in byte %d passes", at)
			}
		}
	})
}

// A record that this version wrote must stay readable.
func TestSyncedVersionOne(t *testing.T) {
	synced, err := ReadSynced("testdata/version1")
	if want := (Synced{Progress{Log: 1, LogLength: 2, Manifest: 3, ManifestLength: 4, ManifestHash: 5}, 6, 7}); err != nil || synced != want {
		t.Fatalf("got %+v, %v", synced, err)
	}
}
