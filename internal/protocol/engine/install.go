package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/checkpoint"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// CheckpointRequest describes what this replica has, for a peer's Checkpoint.
func (e *Engine) CheckpointRequest() []byte {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	defer e.workers.pause()()
	m := manifestOf(e.node, e.logs)
	return m.Encode()
}

// Checkpoint captures the stores that are ahead of a peer's, and keeps each log from there on until
// the peer has caught up.
func (e *Engine) Checkpoint(request []byte) (*Cut, error) {
	var peer checkpoint.Manifest
	if err := peer.Decode(request, len(e.logs)); err != nil {
		return nil, fmt.Errorf("checkpoint request: %w", err)
	}
	cut, err := e.captureFor(&peer)
	if err != nil {
		return nil, err
	}
	// The peer may install it in a later epoch, which keeps only what this replica's disks have.
	for _, l := range e.logs {
		if cut.Includes(l.index) {
			if err := e.syncBesideWork(l); err != nil {
				cut.Release()
				return nil, err
			}
		}
	}
	e.node.events.Inc(checkpointServed)
	return cut, nil
}

func (e *Engine) captureFor(peer *checkpoint.Manifest) (*Cut, error) {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	defer e.workers.pause()()
	if err := cmp.Or(e.exchangesWith(peer, false), e.requireTrusted()); err != nil {
		return nil, err
	}
	cut, err := capture(e.node, e.logs, peer)
	if err != nil {
		return nil, err
	}
	for i, l := range e.logs {
		l.learner.Recent.Pin(int(peer.Replica), cut, max(l.progress.applied.Load(), peer.Logs[i].Applied))
	}
	return cut, nil
}

// requireTrusted keeps a doubtful state from spreading: its copy would count as a second opinion.
func (e *Engine) requireTrusted() error {
	if damage := e.node.aside.Load(); damage != nil {
		return fmt.Errorf("replica %s stands aside: %s", e.node.name, *damage)
	}
	if reason := e.node.dispute.Load(); reason != nil {
		return errors.New(*reason)
	}
	return nil
}

// exchangesWith checks that state may pass between this replica and a peer. A new epoch may give
// positions to other values, so a transfer starts only within one. It may end in a later one that left
// no replica out, because that kept all that the peer had fsynced, as from level 2 on it has what it sends.
func (e *Engine) exchangesWith(peer *checkpoint.Manifest, ending bool) error {
	id := e.stores.identity()
	switch {
	case e.node.failed():
		return fmt.Errorf("replica %s has stopped: %w", e.node.name, e.node.failure())
	case peer.Cluster != e.node.config.ID || int(peer.Replica) >= len(e.node.members.Replicas):
		return fmt.Errorf("the peer is replica %d of cluster %d, not a member", peer.Replica, peer.Cluster)
	case ending && id.Format >= wire.Level2 && peer.Epoch < id.Epoch && id.ExclusionEpoch <= peer.Epoch:
	case peer.Epoch != e.node.epoch || e.node.epoch == 0:
		return fmt.Errorf("the peer is in epoch %d, and replica %s in epoch %d", peer.Epoch, e.node.name, e.node.epoch)
	}
	return nil
}

// Install builds new stores from a peer's checkpoint while the replica goes on working, and then
// switches to those that are still ahead, with one atomic write.
func (e *Engine) Install(stream io.Reader) error {
	reader, err := checkpoint.NewReader(stream, len(e.logs))
	if err != nil {
		return fmt.Errorf("checkpoint: %w", err)
	}
	peer := reader.Manifest
	generation, loads, err := e.beginInstall(&peer)
	if err != nil {
		return err
	}
	for log := 0; err == nil && log < len(peer.Logs); log++ {
		if peer.Logs[log].Included {
			err = e.stores.buildStore(log, generation, func(store state.Store) error {
				return reader.Fill(store, peer.Logs[log].Version)
			})
		} else if peer.Logs[log].Version == (stores.Version{}) {
			// A store that has applied nothing is never sent, but a repair may need one.
			err = e.stores.buildStore(log, generation, func(store state.Store) error { return stores.StartAt(store, 0, wire.Level1) })
		}
	}
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	e.stores.installing = false
	loadsBeforeSwitch := e.stores.loads
	if err == nil && e.stores.loads != loads {
		err = errors.New("the replica's stores were opened again meanwhile")
	}
	if err == nil {
		err = e.switchStores(&peer, generation)
	}
	// Once a load has begun it is not known which identity is on disk; recovery prunes.
	if err != nil && e.stores.loads == loadsBeforeSwitch {
		e.stores.discard(generation)
	}
	if err != nil && !e.node.failed() {
		e.stores.prune()
	}
	return err
}

func (e *Engine) beginInstall(peer *checkpoint.Manifest) (generation, loads uint64, err error) {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	if e.stores.installing {
		return 0, 0, errors.New("a checkpoint is being installed already")
	}
	if err := cmp.Or(e.exchangesWith(peer, false), e.requireAhead(peer)); err != nil {
		return 0, 0, err
	}
	generation, err = e.stores.newGeneration()
	e.stores.installing = err == nil
	return generation, e.stores.loads, err
}

// requireAhead checks, for a replica that stands aside, that the peer is nowhere behind its sound
// stores. Otherwise those could be past a command over several partitions that the new ones lack.
func (e *Engine) requireAhead(peer *checkpoint.Manifest) error {
	if e.node.aside.Load() == nil {
		return nil
	}
	for i, l := range e.logs {
		if l.version().After(peer.Logs[i].Version) {
			return fmt.Errorf("the peer is still behind this replica in %s", l.name)
		}
	}
	return nil
}

// switchStores keeps the later of the two versions of each store. Both replicas' states are
// consistent cuts of one history, and so is that mixture.
func (e *Engine) switchStores(peer *checkpoint.Manifest, generation uint64) error {
	defer e.workers.pause()()
	if err := cmp.Or(e.exchangesWith(peer, true), e.requireAhead(peer)); err != nil {
		return err
	}
	id := e.stores.identity()
	id.Generations, id.Donors = slices.Clone(id.Generations), id.Donors.With(int(peer.Replica))
	for i, l := range e.logs {
		switch log := peer.Logs[i]; {
		case l.damage.Load() != nil && log.Version == (stores.Version{}):
			id.Generations[i] = generation
		case !log.After(l.version()):
		case log.Included:
			id.Generations[i] = generation
		default:
			return fmt.Errorf("the checkpoint lacks %s", l.name)
		}
	}
	if damage := e.node.aside.Load(); damage != nil {
		// It may have reported more than the peer has, so it counts again only once it has caught up.
		id.Joining, id.Damage, id.Outvoted, id.KeepBelow = true, *damage, "", max(id.KeepBelow, generation)
		id.Dissent, id.DissentAtRest = nil, nil
	}
	// The stores that stay must not depend on effects recorded in an extra log's store that goes.
	err := e.stores.syncAll()
	if err == nil {
		err = e.stores.load(id)
	}
	if err != nil {
		e.node.fail(err)
		return err
	}
	e.node.events.Inc(checkpointInstalled)
	e.node.logger.Info("installed a checkpoint", zap.String("from", e.node.members.ReplicaNames[peer.Replica]))
	return nil
}
