package engine

import (
	"encoding/binary"
	"errors"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The first byte of each key in the Replication space. All but keyEffects depend on the logs alone,
// so they are equal on replicas at equal positions.
const (
	// keyEffects and a partition, in the extra log's store: what it last wrote to that partition.
	keyEffects = 'e'
	// keyPartial, a session and a seq: a partly received command. With a page number: its bytes.
	keyPartial = 'f'
	// keyPosition: the first position not applied, and the gate.
	keyPosition = 'p'
	// keyResult, a session and a seq: a result too long for the session's own record.
	keyResult = 'r'
	// keySession and a session.
	keySession = 's'
	// keyThrough: the position in the extra log after its last command that wrote to this partition.
	keyThrough = 't'
)

var (
	positionKey = []byte{keyPosition}
	throughKey  = []byte{keyThrough}

	errDamaged = errors.New("a replication record is damaged")
)

var be = binary.BigEndian

func sessionKey(b []byte, session uint64) []byte {
	return be.AppendUint64(append(b, keySession), session)
}

func seqKey(b []byte, kind byte, session uint64, seq uint32) []byte {
	return be.AppendUint32(be.AppendUint64(append(b, kind), session), seq)
}

func positionWrite(buffer []byte, applied, gate uint64) state.Write {
	return state.Write{Space: state.Replication, Key: positionKey, Value: be.AppendUint64(be.AppendUint64(buffer, applied), gate)}
}

// version orders the states of one store: a held partition changes without applying its own log.
type version struct{ applied, through uint64 }

func (v version) after(other version) bool {
	return v.applied > other.applied || v.applied == other.applied && v.through > other.through
}

// readPosition reads a store's version and gate.
func readPosition(store state.Reader) (v version, gate uint64, err error) {
	position, found, err := store.Get(state.Replication, positionKey, nil)
	switch {
	case err != nil:
		return v, 0, err
	case !found:
		return v, 0, errors.Join(ErrMissing, errors.New("the store has no applied position"))
	case len(position) != 16:
		return v, 0, errDamaged
	}
	v.applied, gate = be.Uint64(position), be.Uint64(position[8:])
	through, found, err := store.Get(state.Replication, throughKey, nil)
	switch {
	case err != nil || !found:
		return v, gate, err
	case len(through) != 8:
		return v, 0, errDamaged
	}
	v.through = be.Uint64(through)
	return v, gate, nil
}

// appendWrite encodes a write for a record of effects or a checkpoint.
func appendWrite(b []byte, w state.Write) []byte {
	kind := byte(w.Space) << 1
	if w.Delete {
		kind |= 1
	}
	b = append(binary.AppendUvarint(append(b, kind), uint64(len(w.Key))), w.Key...)
	return append(binary.AppendUvarint(b, uint64(len(w.Value))), w.Value...)
}

// decodeWrites appends the writes encoded in b, which they go on pointing into.
func decodeWrites(writes []state.Write, b []byte) ([]state.Write, error) {
	for len(b) > 0 {
		w := state.Write{Space: state.Space(b[0] >> 1), Delete: b[0]&1 != 0}
		b = b[1:]
		for _, field := range []*[]byte{&w.Key, &w.Value} {
			length, size := binary.Uvarint(b)
			if size <= 0 || length > uint64(len(b)-size) || w.Space > state.Replication {
				return nil, errDamaged
			}
			*field, b = b[size:][:length:length], b[size:][length:]
		}
		writes = append(writes, w)
	}
	return writes, nil
}
