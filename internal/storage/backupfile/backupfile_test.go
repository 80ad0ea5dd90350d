package backupfile

import (
	"bytes"
	"crypto/sha256"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

const sampleStream = "a stream\nwith lines\x00"

var sampleHeader = Header{Cluster: 3, App: "rocksdb", Partitions: 2, Replica: "r", Taken: time.Unix(1e9, 0).UTC()}

func sample(t testing.TB) []byte {
	var file bytes.Buffer
	sum, err := Write(&file, sampleHeader, strings.NewReader(sampleStream))
	if want := sha256.Sum256(file.Bytes()); err != nil || !bytes.Equal(sum, want[:]) {
		t.Fatalf("sum %x, want %x: %v", sum, want, err)
	}
	return file.Bytes()
}

func check(file []byte) (*Archive, error) {
	a, err := Open(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return nil, err
	}
	return a, a.Check(io.Discard)
}

func TestABackupReadsBack(t *testing.T) {
	a, err := check(sample(t))
	if err != nil {
		t.Fatal(err)
	}
	if stream, err := io.ReadAll(a.Stream()); err != nil || string(stream) != sampleStream || a.Header != sampleHeader {
		t.Errorf("got %+v and %q, %v", a.Header, stream, err)
	}
	for want, config := range map[string]*cluster.Config{
		"restore into a new one": {ID: 3, App: "rocksdb", Partitions: 2},
		"the backup has 2":       {ID: 4, App: "rocksdb", Partitions: 4},
		`is of "rocksdb"`:        {ID: 4, App: "noop", Partitions: 2},
	} {
		if err := a.Fits(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEveryFlipAndTruncationIsNoticed(t *testing.T) {
	file := sample(t)
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 4
		for _, damaged := range [][]byte{flipped, file[:i], append(slices.Clone(file), file[:i+1]...)} {
			if _, err := check(damaged); err == nil {
				t.Fatalf("accepted %q", damaged)
			}
		}
	}
	newer := bytes.Replace(file, []byte("backup 1"), []byte("backup 2"), 1)
	if _, err := check(newer); err == nil || !strings.Contains(err.Error(), "format version 2") {
		t.Errorf("a newer format: %v", err)
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(func(t *testing.T, file []byte) {
		if _, err := check(file); err == nil {
			end := len(file) - sha256.Size
			if sum := sha256.Sum256(file[:end]); !bytes.Equal(sum[:], file[end:]) {
				t.Fatal("accepted a wrong checksum")
			}
		}
	})
}
