package stores

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// AppendWrite encodes a write for a record of effects or a checkpoint.
func AppendWrite(b []byte, w state.Write) []byte {
	kind := byte(w.Space) << 1
	if w.Delete {
		kind |= 1
	}
	b = append(binary.AppendUvarint(append(b, kind), uint64(len(w.Key))), w.Key...)
	return append(binary.AppendUvarint(b, uint64(len(w.Value))), w.Value...)
}

// DecodeWrites appends the writes encoded in b, which they go on pointing into.
func DecodeWrites(writes []state.Write, b []byte) ([]state.Write, error) {
	for len(b) > 0 {
		w := state.Write{Space: state.Space(b[0] >> 1), Delete: b[0]&1 != 0}
		b = b[1:]
		for _, field := range []*[]byte{&w.Key, &w.Value} {
			length, size := binary.Uvarint(b)
			if size <= 0 || length > uint64(len(b)-size) || w.Space > state.Replication {
				return nil, ErrBadRecord
			}
			*field, b = b[size:][:length:length], b[size:][length:]
		}
		writes = append(writes, w)
	}
	return writes, nil
}
