package engine

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// start loads the replica, or begins a new one.
func (s *storeSet) start(join bool) error {
	id, err := s.readIdentity()
	switch {
	case isDamage(err):
		return s.replaceIdentity(err)
	case err != nil:
		return err
	case id == nil:
		return s.startEmpty(identity{Joining: join})
	case id.Epoch != 0 || id.Damage != "":
	// It has never been a member, so only the flag says whether it is new or a replacement.
	case join && id.Restored:
		return errors.New("it holds a restored backup, which --join would discard; start it without --join")
	case join:
		return s.startEmpty(identity{Joining: true, KeepBelow: max(id.KeepBelow, keepNone)})
	default:
		id.Joining = false
	}
	if err = s.load(*id); err == nil && join && !s.node.joining() {
		err = s.examine()
	}
	if err != nil {
		return err
	}
	return s.requireRepairable()
}

// examine is --join on a replica whose stores all open.
func (s *storeSet) examine() error {
	for _, l := range s.logs {
		if err := readWhole(l); err != nil && !isDamage(err) {
			return fmt.Errorf("read %s: %w", l.name, err)
		}
	}
	if s.damage() != "" {
		return s.load(s.identity())
	}
	s.node.logger.Warn("--join has nothing to rebuild: every store is there and passes its checksums; " +
		"to rebuild the replica all the same, move its directories' contents away first")
	return nil
}

// requireRepairable deals with damage that no peer's checkpoint can mend.
func (s *storeSet) requireRepairable() error {
	damage, id := s.node.aside.Load(), s.identity()
	switch {
	case damage == nil:
	case len(s.node.members.Replicas) == 1:
		return fmt.Errorf("%s; %s", *damage, noPeerAdvice)
	case id.Restored && !id.Formed:
		return fmt.Errorf("%s; empty its directories and restore the backup again", *damage)
	case id.Epoch == 0: // The stores were empty.
		return s.startEmpty(identity{Joining: id.Joining, Damage: id.Damage, KeepBelow: max(id.KeepBelow, keepNone)})
	}
	return nil
}

const noPeerAdvice = "there is no other replica to repair it from, so put the files back or restore a backup"

// reload recovers from a storage fault.
func (s *storeSet) reload() error {
	s.closeAll()
	id, err := s.readIdentity()
	if err == nil && id == nil {
		err = fmt.Errorf("%s: %w", s.storage.Where(IdentityFile, 0), ErrMissing)
	}
	switch {
	case isDamage(err):
		return s.replaceIdentity(err)
	case err != nil:
		return err
	}
	if err := s.load(*id); err != nil || id.Epoch != 0 {
		return err
	}
	return s.requireRepairable()
}

// readIdentity returns nil for a replica that has never had one.
func (s *storeSet) readIdentity() (*identity, error) {
	if err := s.synced.read(); err != nil {
		return nil, err
	}
	id, err := readIdentity(s.node, s.storage)
	if err == nil && id != nil && s.synced.outdates(id) {
		return nil, damagef("%s is older than one that was stored", s.storage.Where(IdentityFile, 0))
	}
	return id, err
}

// replaceIdentity starts again as a replica that lost everything. Without its identity record it knows
// neither which stores are its own nor which epochs it has sealed.
func (s *storeSet) replaceIdentity(cause error) error {
	if len(s.node.members.Replicas) == 1 {
		return fmt.Errorf("%w; %s", cause, noPeerAdvice)
	}
	s.node.noteDamage(cause.Error())
	return s.startEmpty(identity{Joining: true, Damage: cause.Error()})
}

// keepNone is the first generation. As KeepBelow it says that the stores which are there hold nothing.
const keepNone = 1

// startEmpty gives the replica empty stores and no epoch. It takes Joining, Damage and KeepBelow from
// like. Stores that are there stay on the disk until it counts again.
func (s *storeSet) startEmpty(like identity) error {
	s.closeAll()
	generation, err := s.newGeneration()
	if err != nil {
		return err
	}
	id := blankIdentity(s.node)
	id.Joining, id.Damage, id.KeepBelow = like.Joining, like.Damage, cmp.Or(like.KeepBelow, generation)
	id.Format = max(id.Format, s.synced.format)
	for log := range s.node.members.Logs {
		id.Generations = append(id.Generations, generation)
		err := s.buildStore(log, generation, func(store state.Store) error {
			return stores.StartAt(store, s.node.config.FirstInstance, wire.Level1)
		})
		if err != nil {
			s.discard(generation)
			return err
		}
	}
	return s.load(id)
}
