package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// maxNamedStores bounds the damaged stores that a message names.
const maxNamedStores = 4

// storeSet opens, replaces and closes a replica's stores, and keeps the identity record that names
// them. It is used under the maintenance lock, and with the workers paused for all that touches a log.
type storeSet struct {
	node    *node
	storage Storage
	logs    []*replicaLog
	extra   *extraLog
	synced  syncedFile
	// onEpoch is called whenever the logs have forgotten what they had learned.
	onEpoch func()

	// lastGeneration is the highest that any store has been given.
	lastGeneration uint64
	// revision is the highest that any identity record has been given.
	revision uint64
	// loads counts the times that the state was read from storage, which may move it backwards.
	loads      uint64
	installing bool
}

func (s *storeSet) identity() identity { return *s.node.identity.Load() }

// writeIdentity stores a new record. After an error the old or the new one may be on disk.
func (s *storeSet) writeIdentity(id identity) error {
	s.revision = max(s.revision, id.Revision, s.synced.revision) + 1
	id.Revision = s.revision
	record, err := id.encode()
	if err == nil {
		err = s.storage.WriteIdentity(record)
	}
	if err != nil {
		return fmt.Errorf("store the identity record: %w", err)
	}
	s.node.identity.Store(&id)
	return nil
}

func (s *storeSet) where(log int) string { return s.storage.Where(log, s.logs[log].generation) }

// newGeneration is above all that are on the disks, which an identity record that was put back may not name.
func (s *storeSet) newGeneration() (uint64, error) {
	last, err := s.storage.LastGeneration()
	s.lastGeneration = max(s.lastGeneration, last) + 1
	return s.lastGeneration, err
}

// discard removes a generation that no identity record has named. Pruning may have to keep all the
// others, and the disk may be full because of this one.
func (s *storeSet) discard(generation uint64) {
	for log := range s.logs {
		if err := s.storage.Remove(log, generation); err != nil {
			s.node.logger.Warn("cannot remove an unfinished store", zap.Error(err))
		}
	}
}

// buildStore creates a generation, fills it, and leaves it durable and closed.
func (s *storeSet) buildStore(log int, generation uint64, fill func(state.Store) error) error {
	store, err := s.storage.Open(log, generation, true)
	if err == nil {
		owner := state.Write{Space: state.Replication, Key: ownerKey, Value: ownerRecord(s.node, log, generation)}
		if err = store.Write([]state.Write{owner}); err == nil {
			err = fill(store)
		}
		if err == nil {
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
// that are open already stay so. If any cannot be trusted, the replica stands aside.
func (s *storeSet) load(id identity) error {
	s.loads++
	s.lastGeneration = max(s.lastGeneration, slices.Max(id.Generations))
	err := s.openAll(&id)
	if err == nil && s.damage() == "" {
		err = s.recoverAll()
	}
	if err != nil && (!isDamage(err) || s.damage() == "") {
		return err
	}
	if err := s.writeIdentity(id); err != nil {
		return err
	}
	if err := s.linkAll(); err != nil {
		return err
	}
	s.judge()
	s.enterEpoch()
	s.prune()
	return nil
}

// openAll goes on after damage, so that one repair covers all of it.
func (s *storeSet) openAll(id *identity) error {
	for _, l := range s.logs {
		if id.Outvoted != "" {
			l.generation = id.Generations[l.index]
			_ = l.blame(outvotedError(id.Outvoted))
		}
		err := l.open(s.storage, id.Generations[l.index])
		if err == nil && l.damage.Load() == nil {
			err = checkAlone(l, s.synced.stores[l.index])
		}
		if err != nil && !isDamage(err) {
			return fmt.Errorf("%s: %w", l.name, err)
		}
	}
	for _, l := range s.extra.partitions {
		if l.damage.Load() == nil && s.extra.log.damage.Load() == nil {
			if err := checkTogether(l, s.extra.log); err != nil && !isDamage(err) {
				return fmt.Errorf("%s: %w", l.name, err)
			}
		}
	}
	return nil
}

type outvotedError string

func (e outvotedError) Error() string { return string(e) }

// recoverAll writes and syncs everything again, because what a killed process or a failed fsync left
// behind can be readable without being durable.
func (s *storeSet) recoverAll() error {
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
	for _, l := range s.logs {
		if err := l.clock.load(); err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
	}
	return nil
}

// linkAll has the stores note how far the others are. The identity record must name them all by then,
// or a crash would leave an old store that relies on a new one which is not in use.
func (s *storeSet) linkAll() error {
	for _, l := range s.logs {
		if s.damage() != "" {
			break
		}
		if err := writeLocal(l, s.extra); err != nil && !isDamage(err) {
			return err
		}
	}
	return nil
}

// damage names the stores that cannot be trusted and says why, or is empty.
func (s *storeSet) damage() string {
	var reasons []string
	for _, l := range s.logs {
		cause := l.damage.Load()
		if cause == nil {
			continue
		}
		if whole := outvotedError(""); errors.As(*cause, &whole) {
			return string(whole)
		}
		reason := (*cause).Error()
		if !strings.Contains(reason, s.where(l.index)) {
			reason = s.where(l.index) + ": " + reason
		}
		reasons = append(reasons, reason)
	}
	if more := len(reasons) - maxNamedStores; more > 0 {
		reasons = append(reasons[:maxNamedStores], fmt.Sprintf("and %d more stores", more))
	}
	return strings.Join(reasons, "; ")
}

// judge has the replica stand aside while a store is damaged.
func (s *storeSet) judge() {
	damage := s.damage()
	if damage == "" {
		s.node.aside.Store(nil)
		return
	}
	if before := s.node.aside.Swap(&damage); before == nil || *before != damage {
		s.node.noteDamage(damage)
	}
	for _, l := range s.logs {
		if l.damage.Load() != nil {
			l.closeStore()
		}
	}
	// Opening the stores again would not help.
	if fault := s.node.fault.Load(); fault != nil && isDamage(*fault) {
		s.node.fault.CompareAndSwap(fault, nil)
	}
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
	if s.installing || s.node.aside.Load() != nil {
		return
	}
	for log, generation := range s.identity().Generations {
		if err := s.storage.Prune(log, generation, s.identity().KeepBelow); err != nil {
			s.node.logger.Warn("cannot remove an old store", zap.Error(err))
		}
	}
}

func (s *storeSet) syncAll() error {
	for _, l := range s.logs {
		if l.damage.Load() != nil {
			continue
		}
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
