package inspect

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
)

// SyncedFile holds a store's Synced record: a magic, the fields in order, and a CRC-32C, little-endian.
// It fits one sector, so overwriting it is atomic.
const SyncedFile = "SYNCED"

const syncedMagic = "ppxsync1"

// Progress is how much of a database has been fsynced.
type Progress struct {
	// The log numbered Log is durable up to LogLength, and every earlier one wholly.
	Log, LogLength uint64
	// ManifestHash is the 64-bit FNV-1a of the current manifest's first ManifestLength bytes.
	Manifest, ManifestLength, ManifestHash uint64
}

// Synced is what RocksDB does not record, and without which a damaged log looks like one that a crash
// cut short. It is written after each fsync, so it may understate and never overstates.
type Synced struct {
	Progress
	// Each opening of a store starts the log FirstLog, and puts a random Token in every write batch.
	FirstLog, Token uint64
}

// Encode appends the record to buffer.
func (s *Synced) Encode(buffer []byte) []byte {
	start := len(buffer)
	buffer = append(buffer, syncedMagic...)
	for _, field := range [...]uint64{s.Log, s.LogLength, s.Manifest, s.ManifestLength, s.ManifestHash, s.FirstLog, s.Token} {
		buffer = le.AppendUint64(buffer, field)
	}
	return le.AppendUint32(buffer, crc32.Checksum(buffer[start:], castagnoli))
}

func decodeSynced(stored []byte) (s Synced, ok bool) {
	_, err := binary.Decode(bytes.TrimPrefix(stored, []byte(syncedMagic)), le, &s)
	return s, err == nil && bytes.Equal(s.Encode(nil), stored)
}

// ReadSynced returns the zero record for a store that has none, as one written by the first release.
func ReadSynced(dir string) (Synced, error) {
	stored, err := os.ReadFile(filepath.Join(dir, SyncedFile))
	if errors.Is(err, fs.ErrNotExist) {
		return Synced{}, nil
	}
	if err != nil {
		return Synced{}, err
	}
	synced, ok := decodeSynced(stored)
	if !ok {
		return Synced{}, damage(dir, SyncedFile, "fails its checksum")
	}
	return synced, nil
}
