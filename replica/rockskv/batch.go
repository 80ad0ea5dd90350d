package rockskv

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// RocksDB's write batch is what its log stores, so the encoding is stable: a sequence number and a
// count, little-endian, then each write as a tag, the family unless it is the default, and the key
// and value after their lengths.
const (
	tagDelete       = 0
	tagPut          = 1
	tagFamilyDelete = 4
	tagFamilyPut    = 5
	countOffset     = 8
	batchHeadSize   = 12
)

// largestKeptBatch bounds the buffer that is kept from one Write to the next.
const largestKeptBatch = 1 << 20

// batchEncoder turns writes into a write batch, reusing its memory.
type batchEncoder struct {
	replicationFamily uint32
	order             []int32
	buffer            []byte
}

// encode sorts the writes by key and keeps the last for each. The memtable's skip list then finds
// each place by a short search from the one before, and that search is most of a put's cost.
func (e *batchEncoder) encode(writes []state.Write) []byte {
	e.order = e.order[:0]
	for i := range writes {
		e.order = append(e.order, int32(i))
	}
	slices.SortFunc(e.order, func(a, b int32) int {
		return cmp.Or(compareKeys(&writes[a], &writes[b]), int(a-b))
	})
	batch, count := append(e.buffer[:0], make([]byte, batchHeadSize)...), uint32(0)
	for i, index := range e.order {
		if i+1 == len(e.order) || compareKeys(&writes[index], &writes[e.order[i+1]]) != 0 {
			batch = e.appendWrite(batch, &writes[index])
			count++
		}
	}
	binary.LittleEndian.PutUint32(batch[countOffset:], count)
	if cap(batch) <= largestKeptBatch {
		e.buffer = batch
	}
	return batch
}

func compareKeys(a, b *state.Write) int {
	if a.Space != b.Space {
		return int(a.Space) - int(b.Space)
	}
	return bytes.Compare(a.Key, b.Key)
}

func (e *batchEncoder) appendWrite(batch []byte, write *state.Write) []byte {
	switch {
	case write.Space == state.Data && write.Delete:
		batch = append(batch, tagDelete)
	case write.Space == state.Data:
		batch = append(batch, tagPut)
	case write.Delete:
		batch = binary.AppendUvarint(append(batch, tagFamilyDelete), uint64(e.replicationFamily))
	default:
		batch = binary.AppendUvarint(append(batch, tagFamilyPut), uint64(e.replicationFamily))
	}
	batch = appendField(batch, write.Key)
	if write.Delete {
		return batch
	}
	return appendField(batch, write.Value)
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}
