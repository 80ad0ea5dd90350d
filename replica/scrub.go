package replica

import (
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/storage/datadir"
)

// scrubTarget is the replica as its scrubber sees it.
type scrubTarget struct {
	*engine.Engine
	*datadir.Storage
	logs int
}

// CanScrub waits for level 2, below which some replica may neither take the cut nor compare it.
func (s scrubTarget) CanScrub() bool {
	own := s.Status()
	return own.Formed && !own.Joining && own.Fault == "" && own.Level >= wire.Level2
}

func (s scrubTarget) Size() (size uint64) {
	for log := range s.logs {
		size += s.StoreSize(log)
	}
	return size
}
