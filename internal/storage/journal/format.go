package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/bits"
)

// A file is a header, then from bodyStart on the groups: first a snapshot, then one for each commit.
// Numbers are big-endian.
//
//	header: magic, checksum of the rest (4), length of the rest (2), version (2), live (1),
//	        cluster (4), generation (8), salt (8), snapshot's end (8), node name
//	group:  salt (8), length (4), checksum of its content, salt and offset (4), content
const (
	magic   = "PPXVOTES"
	version = 1

	headerPrefixSize = len(magic) + 6
	headerFixedSize  = 31
	// bodyStart gives the header a block of its own, which commits never write.
	bodyStart     = 4096
	maxNodeName   = 255
	groupHeadSize = 16
	maxGroup      = 1 << 30
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errNoHeader = errors.New("no intact header")
)

type header struct {
	// live is false in a retired file, whose generation is that of the file that replaced it.
	live       bool
	cluster    uint32
	generation uint64
	// salt is random for each use of a file. It tells the groups from those left by an earlier use,
	// and from values that look like groups.
	salt        uint64
	snapshotEnd int64
	node        string
}

func (h *header) encode() []byte {
	rest := append(binary.BigEndian.AppendUint16(nil, version), 0)
	if h.live {
		rest[2] = 1
	}
	rest = binary.BigEndian.AppendUint32(rest, h.cluster)
	for _, word := range []uint64{h.generation, h.salt, uint64(h.snapshotEnd)} {
		rest = binary.BigEndian.AppendUint64(rest, word)
	}
	return frameHeader(append(rest, h.node...))
}

// frameHeader adds the prefix that every version shares.
func frameHeader(rest []byte) []byte {
	b := binary.BigEndian.AppendUint32([]byte(magic), crc32.Checksum(rest, castagnoli))
	return append(binary.BigEndian.AppendUint16(b, uint16(len(rest))), rest...)
}

func decodeHeader(file []byte) (*header, error) {
	if len(file) < headerPrefixSize || string(file[:len(magic)]) != magic {
		return nil, errNoHeader
	}
	sum, length := binary.BigEndian.Uint32(file[len(magic):]), int(binary.BigEndian.Uint16(file[len(magic)+4:]))
	rest := file[headerPrefixSize:]
	if length < 2 || length > len(rest) || crc32.Checksum(rest[:length], castagnoli) != sum {
		return nil, errNoHeader
	}
	if found := binary.BigEndian.Uint16(rest); found != version {
		return nil, fmt.Errorf("it has format version %d and this ppaxos reads version %d: run a newer ppaxos",
			found, version)
	}
	if length < headerFixedSize {
		return nil, errNoHeader
	}
	return &header{
		live:        rest[2] == 1,
		cluster:     binary.BigEndian.Uint32(rest[3:]),
		generation:  binary.BigEndian.Uint64(rest[7:]),
		salt:        binary.BigEndian.Uint64(rest[15:]),
		snapshotEnd: int64(binary.BigEndian.Uint64(rest[23:])),
		node:        string(rest[headerFixedSize:length]),
	}, nil
}

// groupChecksum covers the salt, or a write torn just after it would revive an old group.
func groupChecksum(content []byte, salt uint64, offset int64) uint32 {
	return crc32.Update(uint32(salt)+uint32(offset), castagnoli, content)
}

func appendGroup(b []byte, salt uint64, offset int64, content []byte) []byte {
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, salt), uint32(len(content)))
	return append(binary.BigEndian.AppendUint32(b, groupChecksum(content, salt, offset)), content...)
}

// groupAt returns the content of the group at offset, or false if there is no intact one.
func groupAt(file []byte, salt uint64, offset int64) ([]byte, bool) {
	if offset+groupHeadSize > int64(len(file)) || binary.BigEndian.Uint64(file[offset:]) != salt {
		return nil, false
	}
	length, rest := int64(binary.BigEndian.Uint32(file[offset+8:])), file[offset+groupHeadSize:]
	if length > int64(len(rest)) {
		return nil, false
	}
	return rest[:length], groupChecksum(rest[:length], salt, offset) == binary.BigEndian.Uint32(file[offset+12:])
}

// splitGroups returns the groups of a live file and the offset after them. Only the last write can
// be torn, because each starts after the one before was synced: a bad group is damage if it lies in
// the snapshot or an intact one follows.
func splitGroups(file []byte, h *header) (groups [][]byte, end int64, err error) {
	for end = bodyStart; ; {
		content, ok := groupAt(file, h.salt, end)
		if !ok {
			break
		}
		groups = append(groups, content)
		end += groupHeadSize + int64(len(content))
	}
	if end < h.snapshotEnd || hasGroupAfter(file, h.salt, end) {
		return nil, 0, fmt.Errorf("the group at byte %d is not intact, and is not the last that was written", end)
	}
	return groups, end, nil
}

// startsGroup reports whether what lies at offset was meant as a group: it has the salt, give or take a
// few bits. The chance that older content does is below one in a billion.
func startsGroup(file []byte, salt uint64, offset int64) bool {
	return offset+8 <= int64(len(file)) && bits.OnesCount64(binary.BigEndian.Uint64(file[offset:])^salt) <= 8
}

func hasGroupAfter(file []byte, salt uint64, offset int64) bool {
	mark := binary.BigEndian.AppendUint64(nil, salt)
	for offset++; offset < int64(len(file)); offset++ {
		skip := bytes.Index(file[offset:], mark)
		if skip < 0 {
			break
		}
		offset += int64(skip)
		if _, ok := groupAt(file, salt, offset); ok {
			return true
		}
	}
	return false
}
