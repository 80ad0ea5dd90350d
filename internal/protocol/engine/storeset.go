package engine

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// storeSet opens, replaces and closes a replica's stores, and keeps the identity record that names
// them. It is used under the maintenance lock, and with the workers paused for all that touches a log.
type storeSet struct {
	node    *node
	storage Storage
	logs    []*replicaLog
	extra   *extraLog
	// onEpoch is called whenever the logs have forgotten what they had learned.
	onEpoch func()

	// lastGeneration is the highest that any store has been given.
	lastGeneration uint64
	// loads counts the times that the state was read from storage, which may move it backwards.
	loads      uint64
	installing bool
}

func (s *storeSet) identity() identity { return *s.node.identity.Load() }

func (s *storeSet) writeIdentity(id identity) error { return writeIdentity(s.node, s.storage, id) }

func (s *storeSet) start(join bool) error {
	id, err := readIdentity(s.node, s.storage)
	if err != nil {
		return err
	}
	if id == nil {
		return s.startEmpty(join)
	}
	s.lastGeneration = slices.Max(id.Generations)
	if id.Epoch == 0 {
		// It has never been a member, so only the flag says whether it is new or a replacement.
		if join && id.Restored {
			return errors.New("it holds a restored backup, which --join would discard; start it without --join")
		}
		if join {
			return s.startEmpty(true)
		}
		id.Joining = false
	}
	err = s.load(*id)
	switch {
	case !errors.Is(err, ErrMissing):
		return err
	case !join:
		return fmt.Errorf("%w; mount it, or start with --join to rebuild the replica from its peers", err)
	}
	s.node.logger.Warn("rebuilding from the peers", zap.Error(err))
	return s.startEmpty(true)
}

// startEmpty replaces whatever the replica holds with empty stores.
func (s *storeSet) startEmpty(joining bool) error {
	s.closeAll()
	id := blankIdentity(s.node)
	id.Joining = joining
	s.lastGeneration++
	for log := range s.node.members.Logs {
		id.Generations = append(id.Generations, s.lastGeneration)
		err := s.buildStore(log, s.lastGeneration, func(store state.Store) error {
			return stores.StartAt(store, s.node.config.FirstInstance)
		})
		if err != nil {
			return err
		}
	}
	return s.load(id)
}

// buildStore creates a generation, fills it, and leaves it durable and closed.
func (s *storeSet) buildStore(log int, generation uint64, fill func(state.Store) error) error {
	store, err := s.storage.Open(log, generation, true)
	if err == nil {
		if err = fill(store); err == nil {
			err = store.Sync()
		}
		err = errors.Join(err, store.Close())
	}
	if err != nil {
		return fmt.Errorf("build a store for %s: %w", s.node.logName(log), err)
	}
	return nil
}

// load makes id the stored identity and rebuilds all memory from the stores that it names. Stores
// that are open already stay so. Everything is written and synced again, because what a killed
// process or a failed fsync left behind can be readable without being durable.
func (s *storeSet) load(id identity) error {
	s.loads++
	s.lastGeneration = max(s.lastGeneration, slices.Max(id.Generations))
	for _, l := range s.logs {
		if err := l.open(s.storage, id.Generations[l.index]); err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
	}
	// The extra log's record of effects must be durable before a partition shows them.
	if err := s.extra.log.sync(); err != nil {
		return err
	}
	if err := s.extra.redo(); err != nil {
		return err
	}
	if err := s.syncAll(); err != nil {
		return err
	}
	if err := s.writeIdentity(id); err != nil {
		return err
	}
	s.enterEpoch()
	s.prune()
	return nil
}

// enterEpoch forgets what was learned but not applied: a new epoch may give those positions to other values.
func (s *storeSet) enterEpoch() {
	s.node.epoch = 0
	if s.identity().Confirmed {
		s.node.epoch = s.identity().Epoch
	}
	for _, l := range s.logs {
		l.enterEpoch()
	}
	s.extra.markers.reset()
	s.onEpoch()
}

func (s *storeSet) prune() {
	if s.installing {
		return
	}
	for log, generation := range s.identity().Generations {
		if err := s.storage.Prune(log, generation); err != nil {
			s.node.logger.Warn("cannot remove an old store", zap.Error(err))
		}
	}
}

// reload recovers from a storage fault.
func (s *storeSet) reload() error {
	s.closeAll()
	id, err := readIdentity(s.node, s.storage)
	if err != nil {
		return err
	}
	if id == nil {
		return fmt.Errorf("the identity record: %w", ErrMissing)
	}
	return s.load(*id)
}

func (s *storeSet) syncAll() error {
	for _, l := range s.logs {
		if err := l.sync(); err != nil {
			return err
		}
	}
	return nil
}

func (s *storeSet) closeAll() {
	for _, l := range s.logs {
		l.closeStore()
	}
}
