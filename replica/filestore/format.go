package filestore

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The file is a header and then one record for each Write. Numbers are big-endian.
//
//	header: magic (8), version (4), synced length (8), CRC-32C of those (4)
//	record: CRC-32C of the rest (4), length of the writes (4), writes
//	write:  space*2 + delete (1), then the key and, unless deleted, the value, each after a varint length
//
// The synced length is raised after each fsync, so it never overstates what is on the disk. Damage
// below it is corruption; above it, it is a write that a crash cut short. The header lies within
// one sector, which a disk writes whole. Every version keeps its checksum, which tells a newer format
// from a damaged one.
const (
	magic          = "ppxstore"
	formatVersion  = 1
	headerSize     = 24
	recordHeadSize = 8
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// damage describes what is wrong with the store's file. Callers add the directory.
func damage(what string, values ...any) error {
	return fmt.Errorf("%w: %s %s", state.ErrDamaged, fileName, fmt.Sprintf(what, values...))
}

func encodeHeader(synced int64) []byte {
	header := binary.BigEndian.AppendUint32([]byte(magic), formatVersion)
	header = binary.BigEndian.AppendUint64(header, uint64(synced))
	return binary.BigEndian.AppendUint32(header, crc32.Checksum(header, castagnoli))
}

func decodeHeader(header *[headerSize]byte) (synced int64, err error) {
	if string(header[:8]) != magic || binary.BigEndian.Uint32(header[20:]) != crc32.Checksum(header[:20], castagnoli) {
		return 0, damage("has a header that fails its checksum")
	}
	if version := binary.BigEndian.Uint32(header[8:]); version != formatVersion {
		return 0, fmt.Errorf("the store has format version %d, and this program reads only %d: use a newer one", version, formatVersion)
	}
	if synced = int64(binary.BigEndian.Uint64(header[12:])); synced < headerSize {
		return 0, damage("has a header that says it is %d bytes long", synced)
	}
	return synced, nil
}

// startRecord empties buffer and leaves room for the head that sealRecord fills.
func startRecord(buffer []byte) []byte { return binary.BigEndian.AppendUint64(buffer[:0], 0) }

func appendWrite(record []byte, write *state.Write) []byte {
	tag := byte(write.Space) << 1
	if write.Delete {
		return appendField(append(record, tag|1), write.Key)
	}
	return appendField(appendField(append(record, tag), write.Key), write.Value)
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func sealRecord(record []byte) error {
	length := len(record) - recordHeadSize
	if length > math.MaxInt32 {
		return fmt.Errorf("a write of %d bytes is over the limit of 2 GiB", length)
	}
	binary.BigEndian.PutUint32(record[4:], uint32(length))
	binary.BigEndian.PutUint32(record, crc32.Checksum(record[4:], castagnoli))
	return nil
}

func recordSize(head []byte) int64 { return recordHeadSize + int64(binary.BigEndian.Uint32(head[4:])) }

// decodeRecord appends a record's writes, which point into it, or returns false if it is damaged.
func decodeRecord(writes []state.Write, record []byte) ([]state.Write, bool) {
	ok := binary.BigEndian.Uint32(record) == crc32.Checksum(record[4:], castagnoli)
	for rest := record[recordHeadSize:]; ok && len(rest) > 0; {
		write := state.Write{Space: state.Space(rest[0] >> 1), Delete: rest[0]&1 != 0}
		write.Key, rest, ok = cutField(rest[1:])
		if ok && !write.Delete {
			write.Value, rest, ok = cutField(rest)
		}
		ok = ok && write.Space < spaces
		writes = append(writes, write)
	}
	return writes, ok
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	length, size := binary.Uvarint(b)
	if size <= 0 || length > uint64(len(b)-size) {
		return nil, nil, false
	}
	end := size + int(length)
	return b[size:end], b[end:], true
}
