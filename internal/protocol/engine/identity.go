package engine

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// identity is a replica's one atomically replaced record.
type identity struct {
	// Format is the level that every replica is known to know. It covers this record and the
	// Replication space of every store, so a version that does not know it refuses the data.
	Format      wire.Level `json:"format"`
	Cluster     uint32     `json:"cluster"`
	Replica     string     `json:"replica"`
	MaxSessions int        `json:"max_sessions"`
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

	// The first release ignores the fields from here on, and drops them when it writes the record.

	// Revision rises with each write.
	Revision uint64 `json:"revision"`
	// Origin is a hash of the data that was restored.
	Origin uint64 `json:"origin,omitempty"`
	// Outvoted says why none of the stores may be used.
	Outvoted string `json:"outvoted,omitempty"`
	// Damage says why the replica is joining, if that is to repair itself.
	Damage string `json:"damage,omitempty"`
	// KeepBelow keeps the generations below it on the disk. They may be the last copy of something.
	KeepBelow uint64 `json:"keep_below,omitempty"`
	// Donors is the peers from which stores were copied, until a scrub has confirmed those.
	Donors members.Set `json:"donors,omitempty"`
	// Dissent and DissentAtRest have, while there is a dispute, the peers that differ in each log.
	Dissent       []members.Set `json:"dissent,omitempty"`
	DissentAtRest []members.Set `json:"dissent_at_rest,omitempty"`
}

func (id *identity) exclusion() wire.Exclusion {
	return wire.Exclusion{Epoch: id.ExclusionEpoch, Replicas: id.ExcludedReplicas}
}

func blankIdentity(n *node) identity {
	return identity{Format: wire.Level1, Cluster: n.config.ID, Replica: n.name, MaxSessions: n.config.MaxSessions}
}

// The record is JSON whose last field is the CRC-32C of the bytes before that field.
const checksumField = `,"checksum":`

func (id *identity) encode() ([]byte, error) {
	record, err := json.Marshal(id)
	return withChecksum(bytes.TrimSuffix(record, []byte("}"))), err
}

func withChecksum(fields []byte) []byte {
	return fmt.Appendf(slices.Clip(fields), "%s%d}", checksumField, crc32.Checksum(fields, castagnoli))
}

// readIdentity returns nil for a replica that has never had one.
func readIdentity(n *node, storage Storage) (*identity, error) {
	record, err := storage.ReadIdentity()
	if err != nil || record == nil {
		return nil, err
	}
	id, file := &identity{}, storage.Where(IdentityFile, 0)
	err = json.Unmarshal(record, id)
	end := bytes.LastIndex(record, []byte(checksumField))
	switch {
	case end >= 0 && !bytes.Equal(record, withChecksum(record[:end])), end < 0 && id.Revision != 0:
		return nil, damagef("%s does not match its checksum", file)
	case id.Format > wire.KnownLevel:
		return nil, fmt.Errorf("its data has format %d, but this version reads up to %d: upgrade ppaxos", id.Format, wire.KnownLevel)
	case err != nil || id.Format == 0 || len(id.Generations) == 0:
		return nil, damagef("%s is not an identity record", file)
	case id.Cluster != n.config.ID || id.Replica != n.name:
		return nil, damagef("%s belongs to replica %q of cluster %d", file, id.Replica, id.Cluster)
	case len(id.Generations) != n.members.Logs:
		return nil, fmt.Errorf("its data has %d partitions, but the cluster file says %d", len(id.Generations)-1, n.config.Partitions)
	case id.MaxSessions != n.config.MaxSessions:
		return nil, fmt.Errorf("its data was written with max_sessions = %d, but the cluster file says %d: "+
			"replicas would evict different clients", id.MaxSessions, n.config.MaxSessions)
	}
	return id, nil
}
