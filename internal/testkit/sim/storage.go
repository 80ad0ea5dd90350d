package sim

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// storage is a replica's disks. Each store loses its unsynced writes apart from the others.
type storage struct {
	node *replicaNode
	// A failed write may leave an identity record that is readable and not durable.
	identity, durableIdentity []byte
	// synced is never fsynced: a power loss leaves it, or olderSynced.
	synced, olderSynced []byte
	// stores has each log's generations, and current those that the identity record names.
	stores  []map[uint64]*storeData
	current []uint64
}

func newStorage(node *replicaNode) *storage {
	s := &storage{node: node}
	for range node.world.members.Logs {
		s.stores = append(s.stores, map[uint64]*storeData{})
	}
	return s
}

func (s *storage) ReadIdentity() ([]byte, error) {
	err := s.node.touchStorage()
	if err == nil && s.identity == nil && s.current != nil {
		return nil, fmt.Errorf("%s: %w", s.Where(engine.IdentityFile, 0), engine.ErrMissing)
	}
	return s.identity, err
}

func (s *storage) ReadSynced() ([]byte, error) { return s.synced, s.node.touchStorage() }

func (s *storage) WriteSynced(record []byte) error {
	err := s.node.touchStorage()
	if s.node.takesEffect(err) {
		s.olderSynced, s.synced = s.synced, slices.Clone(record)
	}
	return err
}

func (s *storage) Where(log int, generation uint64) string {
	return fmt.Sprintf("%s/%d/%d", s.node.name, log, generation)
}

func (s *storage) LastGeneration() (last uint64, err error) {
	for _, generations := range s.stores {
		for generation := range generations {
			last = max(last, generation)
		}
	}
	return last, s.node.touchStorage()
}

func (s *storage) WriteIdentity(record []byte) error {
	err := s.node.touchStorage()
	if s.node.takesEffect(err) {
		s.setIdentity(slices.Clone(record))
	}
	if err == nil {
		s.durableIdentity = s.identity
	}
	return err
}

func (s *storage) setIdentity(record []byte) {
	var parsed struct{ Generations []uint64 }
	if err := json.Unmarshal(record, &parsed); record != nil && err != nil {
		s.node.world.failf("identity record: %v", err)
	}
	s.identity, s.current = record, parsed.Generations
}

func (s *storage) Open(log int, generation uint64, create bool) (state.Store, error) {
	if err := s.node.touchStorage(); err != nil {
		return nil, err
	}
	data := s.stores[log][generation]
	switch {
	case data != nil && data.open:
		s.node.world.failf("%s opens a store twice", s.node.name)
	case create:
		data = &storeData{spaces: spaces{{}, {}}}
		s.stores[log][generation] = data
	case data == nil:
		return nil, fmt.Errorf("generation %d of log %d: %w", generation, log, engine.ErrMissing)
	}
	data.open = true
	return &store{view: view{node: s.node, spaces: &data.spaces, rotten: &data.rotten}, data: data}, nil
}

func (s *storage) Prune(log int, keep, keepBelow uint64) error {
	if err := s.node.touchStorage(); err != nil {
		return err
	}
	maps.DeleteFunc(s.stores[log], func(generation uint64, data *storeData) bool {
		remove := generation != keep && generation >= keepBelow
		if remove && data.open {
			s.node.world.failf("%s removes a store that is open", s.node.name)
		}
		return remove
	})
	return nil
}

func (s *storage) Remove(log int, generation uint64) error {
	err := s.node.touchStorage()
	if data := s.stores[log][generation]; err == nil && data != nil {
		if data.open || s.current != nil && s.current[log] == generation {
			s.node.world.failf("%s removes a store that is in use", s.node.name)
		}
		delete(s.stores[log], generation)
	}
	return err
}

func (s *storage) Spill(int) (engine.SpillFile, error) {
	return &spillFile{node: s.node}, s.node.touchStorage()
}

// durable returns the position of a log that would survive a power loss.
func (s *storage) durable(log int) uint64 {
	if s.store(log) == nil {
		return 0
	}
	return s.store(log).durablePosition()
}

func (s *storage) each(visit func(*storeData)) {
	for _, generations := range s.stores {
		for _, generation := range slices.Sorted(maps.Keys(generations)) {
			visit(generations[generation])
		}
	}
}

func (s *storage) losePower() {
	random := s.node.world.random
	if !bytes.Equal(s.identity, s.durableIdentity) {
		s.durableIdentity = pick(random, s.identity, s.durableIdentity)
		s.setIdentity(s.durableIdentity)
	}
	s.synced = pick(random, s.synced, s.olderSynced, nil)
	s.olderSynced = s.synced
	s.each(func(data *storeData) {
		kept := pick(random, 0, random.IntN(len(data.unsynced)+1), len(data.unsynced))
		if kept < len(data.unsynced) {
			s.node.world.count("stores_that_lost_writes")
		}
		data.keep(kept)
	})
}

type spillFile struct {
	node    *replicaNode
	content []byte
}

func (f *spillFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.node.touchStorage(); err != nil {
		return 0, err
	}
	return bytes.NewReader(f.content).ReadAt(p, offset)
}

func (f *spillFile) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.node.touchStorage(); err != nil {
		return 0, err
	}
	f.content = append(f.content, make([]byte, max(0, int(offset)+len(p)-len(f.content)))...)
	return copy(f.content[offset:], p), nil
}

func (f *spillFile) Close() error { return nil }
