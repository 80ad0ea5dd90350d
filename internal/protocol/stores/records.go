// Package stores is what the parts of a replica share about a state.Store: write batches, the keys of
// the replica's own records, paged reading, and the guard that lets several goroutines use one store.
package stores

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The first byte of each key in the Replication space. From FirstShared on, the records depend on the
// logs alone, so they are equal on replicas at equal positions and travel in checkpoints.
const (
	// KeyOwner: the cluster, replica, log and generation that the store was made for.
	KeyOwner = 'a'
	// KeyBase and a partition, in the extra log's store: a version that the partition had fsynced.
	KeyBase = 'b'
	// KeyPassed, in a partition's store: a position that the extra log had fsynced.
	KeyPassed = 'c'
	// KeyEffects and a partition, in the extra log's store: what it last wrote to that partition.
	KeyEffects = 'e'

	FirstShared = 'f'

	// KeyPartial, a session and a seq: a partly received command. With a page number: its bytes.
	KeyPartial = 'f'
	// KeyLineClock: the clock of the line of uploads that wait for room.
	KeyLineClock = 'g'
	// KeyPosition: the first position not applied, and the latest marker. From level 2 on, also
	// the level and the running hash.
	KeyPosition = 'p'
	// KeyResult, a session and a seq: a result too long for the session's own record.
	KeyResult = 'r'
	// KeySession and a session.
	KeySession = 's'
	// KeyEffectsEnd: the position in the extra log after its last command that wrote to this partition.
	KeyEffectsEnd = 't'
	// KeyWaiter and a client's tag: its place in that line.
	KeyWaiter = 'u'
)

var (
	// ErrMissing is wrapped by the error for a store that should exist and does not.
	ErrMissing = errors.New("data is missing")
	// ErrBadRecord is a record that does not parse.
	ErrBadRecord = fmt.Errorf("%w: a replication record does not parse", state.ErrDamaged)
)

var be = binary.BigEndian

// ScanKind gives parse the records of one kind, with the kind cut from their keys.
func ScanKind(store state.Reader, kind byte, parse func(key, value []byte) (ok bool)) error {
	intact := true
	err := store.Scan(state.Replication, []byte{kind}, func(key, value []byte) bool {
		if key[0] != kind {
			return false
		}
		intact = parse(key[1:], value)
		return intact
	})
	if err == nil && !intact {
		return ErrBadRecord
	}
	return err
}
