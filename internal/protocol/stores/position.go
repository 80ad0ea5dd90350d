package stores

import (
	"bytes"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

var (
	positionKey   = []byte{KeyPosition}
	effectsEndKey = []byte{KeyEffectsEnd}
)

// The sizes of the record under KeyPosition.
const (
	level1PositionSize = 16
	positionSize       = 25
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
	// Level is the log's, and Hash its running hash, which is 0 at level 1.
	Level wire.Level
	Hash  uint64
}

// PutPosition adds the record that ends every write to a log's own store. It leaves EffectsEnd alone.
func (b *Batch) PutPosition(p Position) {
	var buffer [positionSize]byte
	record := be.AppendUint64(be.AppendUint64(buffer[:0], p.Applied), p.WaitsFor)
	if p.Level > wire.Level1 {
		record = be.AppendUint64(append(record, byte(p.Level)), p.Hash)
	}
	b.Put(state.Replication, positionKey, record)
}

// PutEffectsEnd adds the record that ends the extra log's writes to a partition.
func (b *Batch) PutEffectsEnd(end uint64) {
	var buffer [8]byte
	b.Put(state.Replication, effectsEndKey, be.AppendUint64(buffer[:0], end))
}

// StartAt gives a new store its first position.
func StartAt(store state.Store, applied uint64, level wire.Level) error {
	var b Batch
	b.PutPosition(Position{Version: Version{Applied: applied}, Level: level})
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
	}
	if p, err = parsePosition(record); err != nil {
		return p, err
	}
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

func parsePosition(record []byte) (p Position, err error) {
	switch len(record) {
	case level1PositionSize:
		p.Level = wire.Level1
	case positionSize:
		p.Level, p.Hash = wire.Level(record[level1PositionSize]), be.Uint64(record[level1PositionSize+1:])
	}
	if p.Level < wire.Level1 || p.Level > wire.KnownLevel {
		return p, ErrBadRecord
	}
	p.Applied, p.WaitsFor = be.Uint64(record), be.Uint64(record[8:])
	return p, nil
}

// LevelSetBy returns the level in a write of a store's position, and 0 for any other write.
func LevelSetBy(w *state.Write) (wire.Level, error) {
	if w.Space != state.Replication || !bytes.Equal(w.Key, positionKey) {
		return 0, nil
	}
	p, err := parsePosition(w.Value)
	return p.Level, err
}
