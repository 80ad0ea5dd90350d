package engine

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The functions of this file run with maintenance locked and the workers paused, or before either exists.

func (e *Engine) start(join bool) error {
	id, err := e.readIdentity()
	if err != nil {
		return err
	}
	if id == nil {
		return e.startEmpty(join)
	}
	e.lastGeneration = slices.Max(id.Generations)
	if id.Epoch == 0 {
		// It has never been a member, so only the flag says whether it is new or a replacement.
		if join && id.Restored {
			return errors.New("it holds a restored backup, which --join would discard; start it without --join")
		}
		if join {
			return e.startEmpty(true)
		}
		id.Joining = false
	}
	err = e.load(*id)
	switch {
	case !errors.Is(err, ErrMissing):
		return err
	case !join:
		return fmt.Errorf("%w; mount it, or start with --join to rebuild the replica from its peers", err)
	}
	e.log.Warn("rebuilding from the peers", zap.Error(err))
	return e.startEmpty(true)
}

// startEmpty replaces whatever the replica holds with empty stores.
func (e *Engine) startEmpty(joining bool) error {
	e.closeStores()
	id := e.blankIdentity()
	id.Joining = joining
	e.lastGeneration++
	for log := range e.members.Logs {
		id.Generations = append(id.Generations, e.lastGeneration)
		err := e.buildStore(log, e.lastGeneration, func(store state.Store) error {
			return store.Write([]state.Write{positionWrite(nil, e.config.FirstInstance, 0)})
		})
		if err != nil {
			return err
		}
	}
	return e.load(id)
}

// buildStore creates a generation, fills it, and leaves it durable and closed.
func (e *Engine) buildStore(log int, generation uint64, fill func(state.Store) error) error {
	store, err := e.storage.Open(log, generation, true)
	if err == nil {
		if err = fill(store); err == nil {
			err = store.Sync()
		}
		err = errors.Join(err, store.Close())
	}
	if err != nil {
		return fmt.Errorf("build a store for %s: %w", e.logName(log), err)
	}
	return nil
}

// load makes id the stored identity and rebuilds all memory from the stores that it names. Stores
// that are open already stay so. Everything is written and synced again, because what a killed
// process or a failed fsync left behind can be readable without being durable.
func (e *Engine) load(id identity) error {
	e.loads++
	e.lastGeneration = max(e.lastGeneration, slices.Max(id.Generations))
	for _, s := range e.shards {
		if err := s.open(id.Generations[s.index]); err != nil {
			return fmt.Errorf("%s: %w", e.logName(s.index), err)
		}
	}
	// The extra log's record of effects must be durable before a partition shows them.
	if err := e.extra.sync(); err != nil {
		return err
	}
	if err := e.extra.redo(); err != nil {
		return err
	}
	if err := e.syncAll(); err != nil {
		return err
	}
	if err := e.writeIdentity(id); err != nil {
		return err
	}
	e.enterEpoch()
	e.prune()
	return nil
}

// enterEpoch forgets what was learned but not applied: a new epoch may give those positions to other values.
func (e *Engine) enterEpoch() {
	e.epoch = 0
	if e.identity.Confirmed {
		e.epoch = e.identity.Epoch
	}
	for _, s := range e.shards {
		s.forgetUnapplied()
	}
	e.extra.markers.reset()
	e.control.join, e.control.openPeers = nil, 0
}

func (e *Engine) prune() {
	if e.installing {
		return
	}
	for log, generation := range e.identity.Generations {
		if err := e.storage.Prune(log, generation); err != nil {
			e.log.Warn("cannot remove an old store", zap.Error(err))
		}
	}
}

// reload recovers from a storage fault.
func (e *Engine) reload() error {
	e.closeStores()
	id, err := e.readIdentity()
	if err != nil {
		return err
	}
	if id == nil {
		return fmt.Errorf("the identity record: %w", ErrMissing)
	}
	return e.load(*id)
}

func (e *Engine) syncAll() error {
	for _, s := range e.shards {
		if err := s.sync(); err != nil {
			return err
		}
	}
	return nil
}

func (e *Engine) closeStores() {
	for _, s := range e.shards {
		s.closeStore()
	}
}

func (e *Engine) logName(log int) string {
	if log == e.members.ExtraLog() {
		return "the extra log"
	}
	return fmt.Sprintf("partition %d", log)
}
