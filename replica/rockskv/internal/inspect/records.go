package inspect

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
)

// RocksDB's logs and manifests are blocks of fragments, and a record is one or more fragments.
//
//	fragment: masked CRC-32C of type and payload (4), payload length (2), type (1), payload
//
// Numbers are little-endian. A block's last bytes are zeros if a fragment's head does not fit there.
const (
	blockSize        = 32 << 10
	fragmentHeadSize = 7

	wholeFragment  = 1
	firstFragment  = 2
	middleFragment = 3
	lastFragment   = 4

	// sectorSize is the least that a disk writes whole.
	sectorSize = 512
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func maskedCRC(data []byte) uint32 {
	crc := crc32.Checksum(data, castagnoli)
	return (crc>>15 | crc<<17) + 0xa282ead8
}

// records reads a file's records up to the first that is not whole.
type records struct {
	file []byte
	// end is where the last whole record ends.
	end int
	// garbled says that reading stopped at bytes which no crash leaves. A crash cuts a file short,
	// or leaves zeros in the sectors that had not been written back.
	garbled bool
	joined  []byte
}

// next returns a record that is valid until the next call.
func (r *records) next() ([]byte, bool) {
	r.joined = r.joined[:0]
	for at, first := r.end, true; ; first = false {
		if left := blockSize - at%blockSize; left < fragmentHeadSize {
			at += left
		}
		if at+fragmentHeadSize > len(r.file) {
			return nil, false
		}
		kind, end := r.file[at+6], at+fragmentHeadSize+int(le.Uint16(r.file[at+4:]))
		if end > len(r.file) {
			r.garbled = r.onlyLengthIsWrong(at)
			return nil, false
		}
		starts, ends := kind == wholeFragment || kind == firstFragment, kind == wholeFragment || kind == lastFragment
		if !r.sound(at, end) || starts != first || !starts && !ends && kind != middleFragment {
			r.garbled = !r.hasUnwrittenSector(at, end)
			return nil, false
		}
		payload := r.file[at+fragmentHeadSize : end]
		if kind != wholeFragment {
			r.joined = append(r.joined, payload...)
			payload = r.joined
		}
		if at = end; ends {
			r.end = end
			return payload, true
		}
	}
}

func (r *records) sound(at, end int) bool {
	return end <= len(r.file) && (end-1)/blockSize == at/blockSize && le.Uint32(r.file[at:]) == maskedCRC(r.file[at+6:end])
}

// onlyLengthIsWrong tells a flipped bit in a fragment's length from a fragment that was cut short.
func (r *records) onlyLengthIsWrong(at int) bool {
	for bit := range 16 {
		if r.sound(at, at+fragmentHeadSize+int(le.Uint16(r.file[at+4:])^1<<bit)) {
			return true
		}
	}
	return false
}

// hasUnwrittenSector reports whether some sector of a fragment has only zeros from the fragment on.
func (r *records) hasUnwrittenSector(at, end int) bool {
	for at < end {
		next := min(at-at%sectorSize+sectorSize, len(r.file))
		if allZero(r.file[at:next]) {
			return true
		}
		at = next
	}
	return false
}

func allZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}

// fields reads varints and strings that follow their lengths. After a bad one it gives zeros.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) more() bool { return len(f.rest) > 0 }

func (f *fields) number() uint64 {
	number, size := binary.Uvarint(f.rest)
	if size <= 0 {
		*f = fields{bad: true}
		return 0
	}
	f.rest = f.rest[size:]
	return number
}

func (f *fields) take(length uint64) []byte {
	if length > uint64(len(f.rest)) {
		*f = fields{bad: true}
		return nil
	}
	taken := f.rest[:length]
	f.rest = f.rest[length:]
	return taken
}

func (f *fields) text() []byte { return f.take(f.number()) }
