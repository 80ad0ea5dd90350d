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

// The files that Storage.Where names beside the stores.
const (
	IdentityFile = -1
	SyncedFile   = -2
)

// Storage is a replica's disks. A log's store is replaced by building its next generation and then
// naming that in the identity record. Several goroutines use a Storage.
type Storage interface {
	// ReadIdentity returns nil when there has never been a record, and ErrMissing for one that is lost.
	ReadIdentity() ([]byte, error)
	// WriteIdentity replaces the record atomically and durably.
	WriteIdentity(record []byte) error
	// Open opens a generation of a log's store. With create set it makes it new and empty, durably.
	Open(log int, generation uint64, create bool) (state.Store, error)
	// LastGeneration returns the highest that any log's store has, or 0.
	LastGeneration() (uint64, error)
	// Prune removes the generations of a log's store, but for keep and those below keepBelow.
	Prune(log int, keep, keepBelow uint64) error
	// Remove removes one generation of a log's store, if it is there.
	Remove(log int, generation uint64) error
	// ReadSynced returns what WriteSynced wrote, or nil.
	ReadSynced() ([]byte, error)
	// WriteSynced overwrites the record of what has been fsynced. It need be neither atomic nor durable.
	WriteSynced(record []byte) error
	// Where names, for messages, a generation of a log's store, IdentityFile or SyncedFile.
	Where(log int, generation uint64) string
	// Spill returns an empty scratch file.
	Spill(log int) (SpillFile, error)
}
