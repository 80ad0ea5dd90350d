// Package state defines what a replica replicates: a state machine, and the stores that hold its data.
package state

// Machine is a replicated state machine. All its state lives in the Tx, so that exactly-once,
// trimming and catch-up need nothing more from it.
type Machine interface {
	// Apply runs one command, appends its answer to reply and returns that. It must be
	// deterministic, must answer a malformed command rather than panic, and must keep none of its
	// arguments. Commands of different partitions are applied concurrently.
	Apply(tx Tx, command, reply []byte) []byte
}

// Tx is one command's view of the partitions that it holds. The command's writes take effect
// together. Using a key of another partition cancels the command, and its proposer gets an error.
type Tx interface {
	// Get returns the key's value, which is valid until the next call on the Tx and must not be changed.
	Get(key []byte) (value []byte, found bool)
	// Put sets a key, copying both arguments.
	Put(key, value []byte)
	// Delete removes a key.
	Delete(key []byte)
	// Scan visits the keys from start on, in order, in all the partitions held, until visit returns
	// false. Visit must not use the Tx, or keep or change its arguments.
	Scan(start []byte, visit func(key, value []byte) bool)
	// Rollback undoes the writes that the command has made so far.
	Rollback()
}

// Space separates the state machine's keys from the replica's own in one store.
type Space uint8

// The key spaces.
const (
	// Data holds the state machine's keys.
	Data Space = iota
	// Replication holds the applied position, the client table and partly received commands.
	Replication
)

// Write sets or deletes one key.
type Write struct {
	Space      Space
	Delete     bool
	Key, Value []byte
}

// Reader reads a store or a snapshot of one.
type Reader interface {
	// Get appends the key's value to buffer.
	Get(space Space, key, buffer []byte) (value []byte, found bool, err error)
	// Scan visits the keys from start on, in bytewise order, until visit returns false. Visit must
	// not keep or change its arguments.
	Scan(space Space, start []byte, visit func(key, value []byte) bool) error
}

// Store holds one partition. Get, Scan, Write and Snapshot are called by one goroutine at a time;
// Sync and the use of snapshots run beside them. After an error the replica closes the store and
// opens it again.
type Store interface {
	Reader
	// Write applies the writes in order, all or none, and keeps none of their memory. On return they
	// survive the process. After a power loss the store holds some prefix of its Write calls.
	Write(writes []Write) error
	// Sync makes every Write that has returned survive a power loss. Calls may overlap, and once one
	// has failed, all later ones must fail.
	Sync() error
	// Snapshot returns, quickly, a view that later writes do not change.
	Snapshot() (Snapshot, error)
	// Close releases the store. Its snapshots have been released.
	Close() error
}

// Snapshot is a fixed view of a store.
type Snapshot interface {
	Reader
	Release()
}

// Opener opens the store in a directory. With create set the directory is new and empty; without
// it, a missing store is an error.
type Opener func(dir string, create bool) (Store, error)
