package rockskv

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/replica/rockskv/internal/inspect"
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
)

// largestKeptBatch bounds the buffer that is kept from one Write to the next.
const largestKeptBatch = 1 << 20

// batchEncoder turns writes into a write batch, reusing its memory.
type batchEncoder struct {
	replicationFamily uint32
	token             uint64
	buffer            []byte
}

func (e *batchEncoder) encode(writes []state.Write) []byte {
	batch := binary.LittleEndian.AppendUint64(e.buffer[:0], 0)
	batch = binary.LittleEndian.AppendUint32(batch, uint32(len(writes)))
	batch = inspect.AppendToken(batch, e.token)
	for i := range writes {
		batch = e.appendWrite(batch, &writes[i])
	}
	if cap(batch) <= largestKeptBatch {
		e.buffer = batch
	}
	return batch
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
