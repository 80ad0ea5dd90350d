package engine

import (
	"encoding/json"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// formatVersion covers the identity record and the Replication space of every store.
const formatVersion = 1

// identity is a replica's one atomically replaced record.
type identity struct {
	Format      int    `json:"format"`
	Cluster     uint32 `json:"cluster"`
	Replica     string `json:"replica"`
	MaxSessions int    `json:"max_sessions"`
	// Generations names each log's current store.
	Generations []uint64 `json:"generations"`

	// Epoch is 0 until the replica is sealed for the first time, or has learned it by joining.
	Epoch     uint32 `json:"epoch"`
	SealToken uint32 `json:"seal_token"`
	Confirmed bool   `json:"confirmed"`
	Formed    bool   `json:"formed"`
	Joining   bool   `json:"joining"`
	// Open says that a majority of the acceptors have been admitted to the epoch, and AllOpen that
	// every replica knows it. Until then the epoch can end with no acceptor having lost its memory.
	Open    bool `json:"open"`
	AllOpen bool `json:"all_open"`
	// Restored says that the stores began as a backup.
	Restored bool `json:"restored"`
	// ExclusionEpoch and ExcludedReplicas record the latest epoch formed without some replicas.
	ExclusionEpoch   uint32 `json:"exclusion_epoch"`
	ExcludedReplicas uint8  `json:"excluded_replicas"`
}

func (id *identity) exclusion() wire.Exclusion {
	return wire.Exclusion{Epoch: id.ExclusionEpoch, Replicas: id.ExcludedReplicas}
}

func blankIdentity(n *node) identity {
	return identity{Format: formatVersion, Cluster: n.config.ID, Replica: n.name, MaxSessions: n.config.MaxSessions}
}

// readIdentity returns nil for a replica that has none.
func readIdentity(n *node, storage Storage) (*identity, error) {
	record, err := storage.ReadIdentity()
	if err != nil || record == nil {
		return nil, err
	}
	id := &identity{}
	err = json.Unmarshal(record, id)
	switch {
	case id.Format > formatVersion:
		return nil, fmt.Errorf("its data has format %d, but this version reads up to %d: upgrade ppaxos", id.Format, formatVersion)
	case err != nil:
		return nil, fmt.Errorf("its identity record is damaged: %w", err)
	case id.Cluster != n.config.ID || id.Replica != n.name:
		return nil, fmt.Errorf("its data belongs to replica %q of cluster %d", id.Replica, id.Cluster)
	case len(id.Generations) != n.members.Logs:
		return nil, fmt.Errorf("its data has %d partitions, but the cluster file says %d", len(id.Generations)-1, n.config.Partitions)
	case id.MaxSessions != n.config.MaxSessions:
		return nil, fmt.Errorf("its data was written with max_sessions = %d, but the cluster file says %d: "+
			"replicas would evict different clients", id.MaxSessions, n.config.MaxSessions)
	}
	return id, nil
}

// writeIdentity stores a new record. After an error the old or the new one may be on disk.
func writeIdentity(n *node, storage Storage, id identity) error {
	record, err := json.Marshal(id)
	if err == nil {
		err = storage.WriteIdentity(record)
	}
	if err != nil {
		return fmt.Errorf("store the identity record: %w", err)
	}
	n.identity.Store(&id)
	return nil
}
