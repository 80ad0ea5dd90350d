package engine

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/checkpoint"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Restore writes the data of a backup into the empty storage of one replica of a new cluster.
// Sessions and log positions belong to the old cluster and are left behind.
func Restore(config Config, stream io.Reader) error {
	n, err := newNode(config)
	if err != nil {
		return err
	}
	set := &storeSet{node: n, storage: config.Storage}
	if record, err := config.Storage.ReadIdentity(); err != nil || record != nil {
		return errors.Join(err, fmt.Errorf("replica %s already has data; restore needs empty directories", n.name))
	}
	reader, err := checkpoint.NewReader(stream, n.members.Logs)
	if err != nil {
		return fmt.Errorf("backup: %w", err)
	}
	id := blankIdentity(n)
	id.Restored = true
	for log := range reader.Manifest.Logs {
		if !reader.Manifest.Logs[log].Included {
			return fmt.Errorf("the backup lacks %s", n.logName(log))
		}
		id.Generations = append(id.Generations, 1)
		if err := set.buildStore(log, 1, func(store state.Store) error { return restoreStore(store, reader, n.config.FirstInstance) }); err != nil {
			return err
		}
	}
	return set.writeIdentity(id)
}

func restoreStore(store state.Store, reader *checkpoint.Reader, firstInstance uint64) error {
	err := reader.NextStore(func(writes []state.Write) error {
		return store.Write(slices.DeleteFunc(writes, func(w state.Write) bool { return w.Space != state.Data }))
	})
	if err != nil {
		return err
	}
	// One past the start, so that a replica with empty stores is behind and fetches a checkpoint.
	return stores.StartAt(store, firstInstance+1)
}
