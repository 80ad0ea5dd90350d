package statetest

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	partitions = cluster.MaxPartitions
	maxWrites  = 8 << 20
)

// Submitter stands in for a proposer and its cluster: it runs each command at once, within the same
// limits. Its many partitions show up a command that does not name all its keys.
type Submitter struct {
	Machine state.Machine
	// Now, if set, puts the cluster at level 2 and is its clock.
	Now func() time.Time

	mutex    sync.Mutex
	tx       Tx
	commands int
}

// Submit runs a command.
func (s *Submitter) Submit(_ context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	if len(command) > wire.MaxCommand {
		return nil, clientcore.ErrTooLarge
	}
	var held [partitions]bool
	for _, key := range keys {
		held[cluster.PartitionOf(key, partitions)] = true
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.commands++
	if s.Now != nil {
		s.tx.Timed, s.tx.Time, s.tx.Partitioning = true, s.Now(), partitions
	}
	s.tx.Holds = func(key []byte) bool { return len(keys) == 0 || held[cluster.PartitionOf(key, partitions)] }
	reply, err := s.tx.Run(s.Machine, command)
	if len(reply) > wire.MaxReply {
		panic(fmt.Sprintf("the machine gave a reply of %d bytes", len(reply)))
	}
	return reply, err
}

// Commands returns how many commands were submitted.
func (s *Submitter) Commands() int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.commands
}
