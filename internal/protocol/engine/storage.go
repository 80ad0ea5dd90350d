package engine

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/learning"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// ErrMissing is wrapped by the error for a store that should exist and does not.
var ErrMissing = stores.ErrMissing

// SpillFile is a scratch file that is gone after Close or a crash.
type SpillFile = learning.SpillFile

// Storage is a replica's disks. A log's store is replaced by building its next generation and then
// naming that in the identity record. Several goroutines use a Storage.
type Storage interface {
	// ReadIdentity returns nil when there is no record.
	ReadIdentity() ([]byte, error)
	// WriteIdentity replaces the record atomically and durably.
	WriteIdentity(record []byte) error
	// Open opens a generation of a log's store. With create set it makes it new and empty, durably.
	Open(log int, generation uint64, create bool) (state.Store, error)
	// Prune removes every other generation of a log's store.
	Prune(log int, keep uint64) error
	// Spill returns an empty scratch file.
	Spill(log int) (SpillFile, error)
}
