package engine

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/checkpoint"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/logtime"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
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
	restorer := restorer{reader: reader, firstInstance: n.config.FirstInstance, data: xxhash.New()}
	for log := range reader.Manifest.Logs {
		if !reader.Manifest.Logs[log].Included {
			return fmt.Errorf("the backup lacks %s", n.logName(log))
		}
		id.Generations = append(id.Generations, 1)
		if err := set.buildStore(log, 1, restorer.fill); err != nil {
			return err
		}
	}
	id.Format, id.Origin = max(id.Format, restorer.level), restorer.data.Sum64()|1
	return set.writeIdentity(id)
}

// restorer fills one store after another from a backup.
type restorer struct {
	reader        *checkpoint.Reader
	firstInstance uint64
	// data hashes all that is kept, and level is the highest of any log.
	data  *xxhash.Digest
	level wire.Level
}

func (r *restorer) fill(store state.Store) error {
	level := wire.Level1
	var encoded []byte
	err := r.reader.NextStore(func(writes []state.Write) error {
		kept := writes[:0]
		for _, w := range writes {
			found, err := stores.LevelSetBy(&w)
			if err != nil {
				return fmt.Errorf("backup: %w", err)
			}
			if level = max(level, found); outlivesCluster(&w) {
				kept, encoded = append(kept, w), stores.AppendWrite(encoded[:0], w)
				_, _ = r.data.Write(encoded) // A hash takes everything.
			}
		}
		return store.Write(kept)
	})
	if err != nil {
		return err
	}
	r.level = max(r.level, level)
	// One past the start, so that a replica with empty stores is behind and fetches a checkpoint.
	return stores.StartAt(store, r.firstInstance+1, level)
}

func outlivesCluster(w *state.Write) bool { return w.Space == state.Data || logtime.Restored(w.Key) }

// origins keeps replicas that were restored from different backups from forming a cluster. Their logs
// would start at the same position, so nothing else would tell them apart.
type origins struct {
	heard members.Set
	// others has the peers whose latest report names another backup than this replica's.
	others members.Set
	// conflict describes those, for Status.
	conflict atomic.Pointer[string]
}

func (o *origins) onReport(n *node, peer int, origin uint64) {
	own, before := n.identity.Load().unformedOrigin(), o.others
	if o.heard, o.others = o.heard.With(peer), o.others&^(1<<peer); own != 0 && origin != 0 && origin != own {
		o.others = o.others.With(peer)
	}
	switch o.others {
	case before:
	case 0:
		o.conflict.Store(nil)
	default:
		conflict := fmt.Sprintf("the cluster does not form: %s and %s were restored from different backups; "+
			"empty the directories of those that have the wrong one, and restore the right one there", n.name, n.replicaNames(o.others))
		o.conflict.Store(&conflict)
		n.logger.Error(conflict)
	}
}

// agree reports whether this replica may seal: every peer that is not left out has its backup or none.
func (o *origins) agree(n *node, leftOut members.Set) bool {
	agreeing := o.heard&^o.others | leftOut
	return n.identity.Load().unformedOrigin() == 0 || agreeing.With(int(n.id)) == members.All(len(n.members.Replicas))
}

func (id *identity) unformedOrigin() uint64 {
	if id.Formed {
		return 0
	}
	return id.Origin
}
