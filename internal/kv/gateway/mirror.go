package gateway

import (
	"slices"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/annex"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// mirror is a store in memory, with one partition and a clock that stands still. Scripts run the replicas'
// own state machine on it, so each command means the same inside a script as outside.
type mirror struct {
	data, annex      table
	earliest, latest time.Time
	// undo has what the present command has overwritten.
	undo []overwritten
	// written counts the bytes of all writes.
	written int
}

type table map[string][]byte

type overwritten struct {
	in  table
	key string
	// value is nil if the key was missing.
	value []byte
}

func (t table) set(key string, value []byte) {
	if value == nil {
		delete(t, key)
	} else {
		t[key] = value
	}
}

func (t table) scan(prefix, start []byte, visit func(key, value []byte) bool) {
	var keys []string
	for key := range t {
		if key >= string(start) && strings.HasPrefix(key, string(prefix)) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		if !visit([]byte(key), t[key]) {
			return
		}
	}
}

func (m *mirror) write(in table, key, value []byte) {
	m.undo = append(m.undo, overwritten{in, string(key), in[string(key)]})
	m.written += len(key) + len(value)
	in.set(string(key), value)
}

// The methods of state.Tx.

func (m *mirror) Get(key []byte) ([]byte, bool) {
	value, found := m.data[string(key)]
	return value, found
}
func (m *mirror) Put(key, value []byte) { m.write(m.data, key, append([]byte{}, value...)) }
func (m *mirror) Delete(key []byte)     { m.write(m.data, key, nil) }

func (m *mirror) Scan(start []byte, visit func(key, value []byte) bool) {
	m.data.scan(nil, start, visit)
}

func (m *mirror) Rollback() {
	for _, old := range slices.Backward(m.undo) {
		old.in.set(old.key, old.value)
	}
	m.undo = nil
}

// The methods of annex.Tx.

func (*mirror) Level() wire.Level      { return wire.KnownLevel }
func (*mirror) PartitionOf([]byte) int { return 0 }
func (*mirror) Partitions() uint64     { return 1 }

func (m *mirror) AnnexGet(_ int, key []byte) ([]byte, bool) {
	value, found := m.annex[string(key)]
	return value, found
}
func (m *mirror) AnnexPut(_ int, key, value []byte) {
	m.write(m.annex, key, append([]byte{}, value...))
}
func (m *mirror) AnnexDelete(_ int, key []byte) { m.write(m.annex, key, nil) }

func (m *mirror) AnnexScan(_ uint64, prefix, start []byte, visit func(key, value []byte) bool) {
	m.annex.scan(prefix, start, visit)
}

// The methods of state.Clock.

func (m *mirror) Clock() (state.Clock, bool)        { return m, true }
func (m *mirror) Now() (earliest, latest time.Time) { return m.earliest, m.latest }
func (m *mirror) Passed(moment time.Time) bool      { return !moment.After(m.earliest) }
func (*mirror) WakeAt(time.Time)                    {}

var (
	_ state.Tx = (*mirror)(nil)
	_ annex.Tx = (*mirror)(nil)
)
