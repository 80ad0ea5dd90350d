package engine

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// CheckpointRequest describes what this replica has, for a peer's Checkpoint.
func (e *Engine) CheckpointRequest() []byte {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	defer e.pauseWorkers()()
	m := e.manifest()
	return m.encode()
}

// Checkpoint captures the stores that are ahead of a peer's, and keeps each log from there on until
// the peer has caught up.
func (e *Engine) Checkpoint(request []byte) (*Cut, error) {
	var peer manifest
	if err := peer.decode(request, len(e.shards)); err != nil {
		return nil, fmt.Errorf("checkpoint request: %w", err)
	}
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	defer e.pauseWorkers()()
	if err := e.exchangesWith(&peer); err != nil {
		return nil, err
	}
	cut, err := e.capture(&peer)
	if err != nil {
		return nil, err
	}
	for i, s := range e.shards {
		s.recent.pin(int(peer.replica), cut, max(s.applied.Load(), peer.logs[i].applied))
	}
	e.events.Inc(checkpointServed)
	return cut, nil
}

// exchangesWith checks that state may pass between this replica and a peer. Across epochs it may not:
// a newer epoch can have given the same positions to other values.
func (e *Engine) exchangesWith(peer *manifest) error {
	switch {
	case e.fault.Load() != nil:
		return fmt.Errorf("replica %s has stopped: %w", e.name, e.failure())
	case peer.cluster != e.config.ID || int(peer.replica) >= len(e.members.Replicas):
		return fmt.Errorf("the peer is replica %d of cluster %d, not a member", peer.replica, peer.cluster)
	case peer.epoch != e.epoch || e.epoch == 0:
		return fmt.Errorf("the peer is in epoch %d, and replica %s in epoch %d", peer.epoch, e.name, e.epoch)
	}
	return nil
}

// Install builds new stores from a peer's checkpoint while the replica goes on working, and then
// switches to those that are still ahead, with one atomic write.
func (e *Engine) Install(stream io.Reader) error {
	reader := streamReader{from: stream}
	peer, err := reader.start(len(e.shards))
	if err != nil {
		return fmt.Errorf("checkpoint: %w", err)
	}
	generation, loads, err := e.beginInstall(&peer)
	if err != nil {
		return err
	}
	for log := 0; err == nil && log < len(peer.logs); log++ {
		if peer.logs[log].included {
			err = e.buildStore(log, generation, func(store state.Store) error {
				return fillStore(store, &reader, peer.logs[log].version)
			})
		}
	}
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	e.installing = false
	if err == nil && e.loads != loads {
		err = errors.New("the replica's stores were opened again meanwhile")
	}
	if err == nil {
		err = e.switchStores(&peer, generation)
	}
	// After a fault it is not known which identity is on disk; recovery prunes.
	if err != nil && e.fault.Load() == nil {
		e.prune()
	}
	return err
}

func (e *Engine) beginInstall(peer *manifest) (generation, loads uint64, err error) {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	if e.installing {
		return 0, 0, errors.New("a checkpoint is being installed already")
	}
	if err := e.exchangesWith(peer); err != nil {
		return 0, 0, err
	}
	e.installing = true
	e.lastGeneration++
	return e.lastGeneration, e.loads, nil
}

func fillStore(store state.Store, reader *streamReader, announced version) error {
	if err := reader.log(store.Write); err != nil {
		return err
	}
	stored, _, err := readPosition(store)
	if err == nil && stored != announced {
		return errBadStream
	}
	return err
}

// switchStores keeps the later of the two versions of each store. Both replicas' states are
// consistent cuts of one history, and so is that mixture.
func (e *Engine) switchStores(peer *manifest, generation uint64) error {
	defer e.pauseWorkers()()
	if err := e.exchangesWith(peer); err != nil {
		return err
	}
	id := e.identity
	id.Generations = slices.Clone(id.Generations)
	for i, s := range e.shards {
		switch log := peer.logs[i]; {
		case !log.after(s.version()):
		case log.included:
			id.Generations[i] = generation
		default:
			return fmt.Errorf("the checkpoint lacks %s", e.logName(i))
		}
	}
	// The stores that stay must not depend on effects recorded in an extra log's store that goes.
	err := e.syncAll()
	if err == nil {
		err = e.load(id)
	}
	if err != nil {
		e.fail(err)
		return err
	}
	e.events.Inc(checkpointInstalled)
	e.log.Info("installed a checkpoint", zap.String("from", e.members.ReplicaNames[peer.replica]))
	return nil
}

// Restore writes the data of a backup into the empty storage of one replica of a new cluster.
// Sessions and log positions belong to the old cluster and are left behind.
func Restore(config Config, stream io.Reader) error {
	e, err := newEngine(config)
	if err != nil {
		return err
	}
	if record, err := e.storage.ReadIdentity(); err != nil || record != nil {
		return errors.Join(err, fmt.Errorf("replica %s already has data; restore needs empty directories", e.name))
	}
	reader := streamReader{from: stream}
	backup, err := reader.start(e.members.Logs)
	if err != nil {
		return fmt.Errorf("backup: %w", err)
	}
	id := e.blankIdentity()
	id.Restored = true
	for log := range backup.logs {
		if !backup.logs[log].included {
			return fmt.Errorf("the backup lacks %s", e.logName(log))
		}
		id.Generations = append(id.Generations, 1)
		if err := e.buildStore(log, 1, func(store state.Store) error { return e.restoreStore(store, &reader) }); err != nil {
			return err
		}
	}
	return e.writeIdentity(id)
}

func (e *Engine) restoreStore(store state.Store, reader *streamReader) error {
	err := reader.log(func(writes []state.Write) error {
		return store.Write(slices.DeleteFunc(writes, func(w state.Write) bool { return w.Space != state.Data }))
	})
	if err != nil {
		return err
	}
	// One past the start, so that a replica with empty stores is behind and fetches a checkpoint.
	return store.Write([]state.Write{positionWrite(nil, e.config.FirstInstance+1, 0)})
}
