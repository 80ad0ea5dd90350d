package inspect

import (
	"bytes"
	"encoding/binary"
	"io"

	"github.com/zeebo/xxh3"
)

// A table file of format 5 ends with a footer that has no checksum:
//
//	checksum type (1), offsets and sizes of the metaindex and the index as varints, zeros, format (4), magic (8)
//
// Each block is followed by its compression (1) and its checksum (4). The metaindex, just before the
// footer, says where the properties are. RocksDB allocates what the footer says, and parses the
// properties before it verifies them, so damage to either could end the process.
const (
	footerSize       = 53
	blockTrailerSize = 5
	tableFormat      = 5
	tableMagic       = 0x88e241b785f4cff7
	checksumXXH3     = 4
	// largestMetaBlock is far above the size of any metaindex or properties.
	largestMetaBlock = 1 << 20
)

type blockHandle struct{ offset, size uint64 }

func readHandle(in *fields) blockHandle { return blockHandle{offset: in.number(), size: in.number()} }

func (h blockHandle) endsBy(limit uint64) bool {
	return h.offset <= limit && h.size <= limit && h.offset+h.size+blockTrailerSize <= limit
}

func encodeFooter(metaindex, index blockHandle) []byte {
	footer := make([]byte, footerSize-12)
	footer[0] = checksumXXH3
	at := 1
	for _, number := range []uint64{metaindex.offset, metaindex.size, index.offset, index.size} {
		at += binary.PutUvarint(footer[at:], number)
	}
	return le.AppendUint64(le.AppendUint32(footer, tableFormat), tableMagic)
}

// checkTail returns the part of a table's end that is damaged, or nothing.
func checkTail(file io.ReaderAt, size uint64) (part string, err error) {
	if size < footerSize {
		return "footer", nil
	}
	footer := make([]byte, footerSize)
	if _, err := file.ReadAt(footer, int64(size-footerSize)); err != nil {
		return "", err
	}
	in := fields{rest: footer[1:]}
	metaindex, index := readHandle(&in), readHandle(&in)
	if !bytes.Equal(footer, encodeFooter(metaindex, index)) || !metaindex.endsBy(size-footerSize) || !index.endsBy(metaindex.offset) {
		return "footer", nil
	}
	block, err := readMetaBlock(file, metaindex)
	properties, found := findProperties(block)
	if err != nil || !found || !properties.endsBy(metaindex.offset) {
		return "metaindex", err
	}
	if block, err = readMetaBlock(file, properties); block == nil {
		return "properties", err
	}
	return "", nil
}

// readMetaBlock returns nil for a block that fails its checksum.
func readMetaBlock(file io.ReaderAt, handle blockHandle) ([]byte, error) {
	if handle.size > largestMetaBlock {
		return nil, nil
	}
	stored := make([]byte, handle.size+blockTrailerSize)
	if _, err := file.ReadAt(stored, int64(handle.offset)); err != nil {
		return nil, err
	}
	// These blocks are never compressed, and a compression of 0 leaves the checksum as it is.
	block, trailer := stored[:handle.size], stored[handle.size:]
	if trailer[0] != 0 || le.Uint32(trailer[1:]) != uint32(xxh3.Hash(block)) {
		return nil, nil
	}
	return block, nil
}

// findProperties searches the metaindex, where an entry is the length that its key shares with the one
// before, the lengths of the rest and of the value, and then those two.
func findProperties(metaindex []byte) (blockHandle, bool) {
	var key []byte
	for in := (fields{rest: metaindex}); in.more(); {
		shared, rest, valueLength := in.number(), in.number(), in.number()
		key = append(key[:min(shared, uint64(len(key)))], in.take(rest)...)
		if value := (fields{rest: in.take(valueLength)}); string(key) == "rocksdb.properties" {
			handle := readHandle(&value)
			return handle, !value.bad
		}
	}
	return blockHandle{}, false
}
