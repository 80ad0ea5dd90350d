package checkpoint

import (
	"fmt"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Manifest describes a replica's stores at one instant. Without included logs it is the request for
// a checkpoint.
type Manifest struct {
	// Level is the highest of any log. It is the stream's version, and no part of a request.
	Level          wire.Level
	Cluster, Epoch uint32
	Replica        uint8
	Logs           []Store
}

// Store is one log's entry in a Manifest.
type Store struct {
	stores.Version
	// Included says that the stream carries the store.
	Included bool
}

const (
	manifestHeadSize = 9
	manifestLogSize  = 17
)

// Encode returns the manifest's bytes.
func (m *Manifest) Encode() []byte {
	b := append(be.AppendUint32(be.AppendUint32(nil, m.Cluster), m.Epoch), m.Replica)
	for _, log := range m.Logs {
		b = append(be.AppendUint64(be.AppendUint64(b, log.Applied), log.EffectsEnd), 0)
		if log.Included {
			b[len(b)-1] = 1
		}
	}
	return b
}

// Decode reads the manifest of a cluster with the given number of logs.
func (m *Manifest) Decode(b []byte, logs int) error {
	count := (len(b) - manifestHeadSize) / manifestLogSize
	if count < 1 || count > cluster.MaxPartitions+1 || len(b) != manifestHeadSize+count*manifestLogSize {
		return errBadStream
	}
	if count != logs {
		return fmt.Errorf("it has %d partitions, but the cluster file says %d", count-1, logs-1)
	}
	*m = Manifest{Level: m.Level, Cluster: be.Uint32(b), Epoch: be.Uint32(b[4:]), Replica: b[8]}
	for b = b[manifestHeadSize:]; len(b) > 0; b = b[manifestLogSize:] {
		m.Logs = append(m.Logs, Store{stores.Version{Applied: be.Uint64(b), EffectsEnd: be.Uint64(b[8:])}, b[16] != 0})
	}
	return nil
}
