// Package mapstore is the simplest state.Store, for the tests of the parts of a replica.
package mapstore

import (
	"maps"
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Store is a state.Store, and a snapshot of one, that never loses a write.
type Store [2]map[string]string

func (m *Store) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	value, found := m[space][string(key)]
	return append(buffer, value...), found, nil
}

func (m *Store) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	for _, key := range slices.Sorted(maps.Keys(m[space])) {
		if key >= string(start) && !visit([]byte(key), []byte(m[space][key])) {
			break
		}
	}
	return nil
}

func (m *Store) Write(writes []state.Write) error {
	for _, w := range writes {
		if m[w.Space][string(w.Key)] = string(w.Value); w.Delete {
			delete(m[w.Space], string(w.Key))
		}
	}
	return nil
}

func (m *Store) Snapshot() (state.Snapshot, error) {
	return &Store{maps.Clone(m[0]), maps.Clone(m[1])}, nil
}
func (*Store) Sync() error  { return nil }
func (*Store) Close() error { return nil }
func (*Store) Release()     {}

// New returns an empty store.
func New() *Store { return &Store{{}, {}} }
