package sim

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

type spaces [2]map[string]string

// storeData is one store as it lies on a disk.
type storeData struct {
	spaces spaces
	// unsynced has what undoes each Write since the last Sync; synced counts those before.
	unsynced []undo
	synced   int
	open     bool
	rotten   rot
}

// rot is damage that a store's checksums show.
type rot uint8

const (
	sound rot = iota
	// rottenTable fails reads of the state machine's keys, so the store still opens.
	rottenTable
	// rottenLog fails every read.
	rottenLog
)

type undo struct {
	writes []state.Write
	// position is the applied position before the writes.
	position uint64
}

func (s *spaces) apply(w state.Write) {
	if w.Delete {
		delete(s[w.Space], string(w.Key))
	} else {
		s[w.Space][string(w.Key)] = string(w.Value)
	}
}

// position reads the engine's record of the first position not applied.
func (d *storeData) position() uint64 {
	if record := d.spaces[state.Replication]["p"]; len(record) >= 8 {
		return binary.BigEndian.Uint64([]byte(record[:8]))
	}
	return 0
}

// durablePosition is the position that no power loss takes back.
func (d *storeData) durablePosition() uint64 {
	if len(d.unsynced) > 0 {
		return d.unsynced[0].position
	}
	return d.position()
}

func (d *storeData) write(writes []state.Write) {
	u := undo{position: d.position(), writes: make([]state.Write, len(writes))}
	for i, w := range writes {
		old, found := d.spaces[w.Space][string(w.Key)]
		u.writes[len(writes)-1-i] = state.Write{Space: w.Space, Delete: !found, Key: slices.Clone(w.Key), Value: []byte(old)}
		d.spaces.apply(w)
	}
	d.unsynced = append(d.unsynced, u)
}

// syncUpTo makes the first count of all Writes durable.
func (d *storeData) syncUpTo(count int) {
	if count > d.synced {
		d.unsynced, d.synced = d.unsynced[count-d.synced:], count
	}
}

// keep undoes all but the first count unsynced Writes.
func (d *storeData) keep(count int) {
	for _, u := range slices.Backward(d.unsynced[count:]) {
		for _, w := range u.writes {
			d.spaces.apply(w)
		}
	}
	d.unsynced, d.synced = nil, d.synced+count
}

// view reads a store or a snapshot.
type view struct {
	node   *replicaNode
	spaces *spaces
	closed bool
	rotten *rot
}

func (v *view) touch() error {
	if v.closed {
		v.node.world.failf("%s uses a store or snapshot after closing it", v.node.name)
	}
	return v.node.touchStorage()
}

func (v *view) read(space state.Space) error {
	err := v.touch()
	if err == nil && (*v.rotten == rottenLog || *v.rotten == rottenTable && space == state.Data) {
		return fmt.Errorf("%w: a checksum does not match", state.ErrDamaged)
	}
	return err
}

func (v *view) Get(space state.Space, key, buffer []byte) ([]byte, bool, error) {
	if err := v.read(space); err != nil {
		return nil, false, err
	}
	value, found := v.spaces[space][string(key)]
	return append(buffer, value...), found, nil
}

func (v *view) Scan(space state.Space, start []byte, visit func(key, value []byte) bool) error {
	if err := v.read(space); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(v.spaces[space])) {
		if key >= string(start) && !visit([]byte(key), []byte(v.spaces[space][key])) {
			break
		}
	}
	return nil
}

func (v *view) Release() { v.closed = true }

// store is an open state.Store that promises no more than the interface does.
type store struct {
	view
	data *storeData
}

func (s *store) Write(writes []state.Write) error {
	err := s.touch()
	if s.node.takesEffect(err) {
		s.data.write(writes)
	}
	return err
}

func (s *store) Sync() error {
	written := s.data.synced + len(s.data.unsynced)
	s.node.workDuringSync()
	if err := s.touch(); err != nil {
		return err
	}
	s.data.syncUpTo(written)
	return nil
}

func (s *store) Snapshot() (state.Snapshot, error) {
	if err := s.touch(); err != nil {
		return nil, err
	}
	return &view{node: s.node, rotten: s.rotten, spaces: &spaces{maps.Clone(s.spaces[0]), maps.Clone(s.spaces[1])}}, nil
}

func (s *store) Close() error {
	s.closed, s.data.open = true, false
	return nil
}
