package stores

import (
	"fmt"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

var (
	positionKey   = []byte{KeyPosition}
	effectsEndKey = []byte{KeyEffectsEnd}
)

// Version orders the states of one store.
type Version struct {
	// Applied is the first position of the store's own log that is not applied.
	Applied uint64
	// EffectsEnd is the record under KeyEffectsEnd: a waiting partition changes without applying its own log.
	EffectsEnd uint64
}

// After reports whether v is the later state.
func (v Version) After(other Version) bool {
	return v.Applied > other.Applied || v.Applied == other.Applied && v.EffectsEnd > other.EffectsEnd
}

// Position is where a store stands in its log.
type Position struct {
	Version
	// WaitsFor is the latest marker: the partition goes on once the extra log is applied that far.
	WaitsFor uint64
}

// PutPosition adds the record that ends every write to a log's own store. It leaves EffectsEnd alone.
func (b *Batch) PutPosition(p Position) {
	var buffer [16]byte
	b.Put(state.Replication, positionKey, be.AppendUint64(be.AppendUint64(buffer[:0], p.Applied), p.WaitsFor))
}

// PutEffectsEnd adds the record that ends the extra log's writes to a partition.
func (b *Batch) PutEffectsEnd(end uint64) {
	var buffer [8]byte
	b.Put(state.Replication, effectsEndKey, be.AppendUint64(buffer[:0], end))
}

// StartAt gives a new store its first position.
func StartAt(store state.Store, applied uint64) error {
	var b Batch
	b.PutPosition(Position{Version: Version{Applied: applied}})
	return store.Write(b.Writes())
}

// ReadPosition reads what PutPosition and PutEffectsEnd wrote.
func ReadPosition(store state.Reader) (p Position, err error) {
	record, found, err := store.Get(state.Replication, positionKey, nil)
	switch {
	case err != nil:
		return p, err
	case !found:
		return p, fmt.Errorf("%w: the store has no applied position", ErrMissing)
	case len(record) != 16:
		return p, ErrBadRecord
	}
	p.Applied, p.WaitsFor = be.Uint64(record), be.Uint64(record[8:])
	record, found, err = store.Get(state.Replication, effectsEndKey, nil)
	switch {
	case err != nil || !found:
		return p, err
	case len(record) != 8:
		return p, ErrBadRecord
	}
	p.EffectsEnd = be.Uint64(record)
	return p, nil
}
