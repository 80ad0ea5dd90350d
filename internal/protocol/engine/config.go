package engine

import (
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/learning"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Config sets up an Engine.
type Config struct {
	Cluster *cluster.Config
	Name    string
	Machine state.Machine
	Storage Storage
	// Nonce must be random for each boot.
	Nonce uint32
	// Join lets a replica that has no data get it from its peers. One that has reads it all, to find damage.
	Join bool
	// Wall reads the wall clock. It may be wrong, and jump.
	Wall func() time.Time
	// Log may be nil.
	Log    *zap.Logger
	Tuning Tuning
	Hooks  Hooks
}

// Hooks ask the caller to run something soon. They are called with locks held and must not block.
// Any may be nil.
type Hooks struct {
	WakeWorker  func(worker int)
	WakeControl func()
	// WantSync asks for one call of Sync.
	WantSync func(log int)
	// WantCheckpoint asks for a checkpoint of the peer to be fetched and installed. It is repeated
	// while the need lasts.
	WantCheckpoint func(peer int)
	// WantScrub hands over a cut that is to be scrubbed and then released.
	WantScrub func(*Cut)
}

// Tuning bounds a replica's memory and batches. A zero field takes its default.
type Tuning struct {
	// RecentBytes is the memory in which all logs together keep applied values for peers: 96 MiB.
	RecentBytes int
	// ChunkBytes is the unit in which they are kept and spilled: 256 KiB, and at least one value.
	ChunkBytes int
	// SpillBytes is the disk that each log may use for a peer that installs a checkpoint: 4 GiB.
	SpillBytes int64
	// BatchCommands is the number of commands after which a write batch is closed: 4096.
	BatchCommands int
}

func (t *Tuning) fill(maxValue int) {
	if t.RecentBytes == 0 {
		t.RecentBytes = 96 << 20
	}
	if t.ChunkBytes == 0 {
		t.ChunkBytes = 256 << 10
	}
	t.ChunkBytes = max(t.ChunkBytes, learning.LeastChunk(maxValue))
	if t.SpillBytes == 0 {
		t.SpillBytes = 4 << 30
	}
	if t.BatchCommands == 0 {
		t.BatchCommands = 4096
	}
}

func (h *Hooks) fill() {
	for _, hook := range []*func(int){&h.WakeWorker, &h.WantSync, &h.WantCheckpoint} {
		if *hook == nil {
			*hook = func(int) {}
		}
	}
	if h.WantScrub == nil {
		h.WantScrub = (*Cut).Release
	}
	if h.WakeControl == nil {
		h.WakeControl = func() {}
	}
}
