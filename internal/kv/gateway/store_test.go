package gateway

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// store stands in for a cluster at level 2. It has enough partitions to show up a command that does not
// name all its keys.
type store struct {
	mutex sync.Mutex
	tx    statetest.Tx
	// ahead is added to the clock.
	ahead    time.Duration
	commands int
}

func newStore() *store { return &store{tx: statetest.Tx{Timed: true, Partitioning: 5}} }

func (s *store) Submit(_ context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	if len(command) > proposer.MaxCommand {
		return nil, proposer.ErrTooLarge
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.commands++
	s.tx.Time = time.Now().Add(s.ahead)
	held := make([]bool, s.tx.Partitioning)
	for _, key := range keys {
		held[s.tx.PartitionOf(key)] = true
	}
	s.tx.Holds = func(key []byte) bool { return held[s.tx.PartitionOf(key)] || !slices.Contains(held, true) }
	reply, err := s.tx.Run(kvcmd.Machine{}, command)
	if len(reply) > proposer.MaxReply {
		return nil, proposer.ErrReplyTooLarge
	}
	// Waking seldom lets commands meet keys that are dead but not yet freed.
	if s.commands%16 == 0 {
		_, wakeErr := s.tx.Wake(kvcmd.Machine{})
		err = errors.Join(err, wakeErr)
	}
	return reply, err
}

func (s *store) change(do func()) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	do()
}

func (s *store) pass(period time.Duration) { s.change(func() { s.ahead += period }) }

func (s *store) Commands() (count int) {
	s.change(func() { count = s.commands })
	return count
}
