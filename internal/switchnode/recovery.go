package switchnode

import (
	"context"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/probation"
	"github.com/partitioned-paxos/ppaxos/internal/storage/disk"
	"github.com/partitioned-paxos/ppaxos/internal/storage/journal"
)

// recovery tells operators why the acceptors do not vote after a start, and removes damaged files
// once they do. The loop calls follow, and any goroutine may call waiting.
type recovery struct {
	// damage is what is wrong with the files that are kept aside, or nil.
	damage error
	why    atomic.Pointer[string]
	// settled is closed once the acceptors take part in every log.
	settled chan struct{}
	over    bool
}

var onProbation = "its acceptors have restarted, and do not vote until the other acceptors have vouched for their vote log"

func newRecovery(damage error) *recovery {
	r := &recovery{damage: damage, settled: make(chan struct{})}
	if damage != nil {
		r.why.Store(new("its acceptors wait to be readmitted, and the old files are kept until then: " + damage.Error()))
	}
	return r
}

func (r *recovery) follow(guard *probation.Guard) {
	switch {
	case r.over:
	case guard.Settled():
		r.over = true
		r.why.Store(nil)
		close(r.settled)
	case r.damage != nil:
	case guard.OnProbation():
		r.why.Store(&onProbation)
	default:
		r.why.Store(nil)
	}
}

func (r *recovery) waiting() string {
	if why := r.why.Load(); why != nil {
		return *why
	}
	return ""
}

// tidy removes the damaged files in dir once the acceptors are readmitted, unless ctx ends first.
func (r *recovery) tidy(ctx context.Context, dir string, log *zap.Logger) {
	select {
	case <-ctx.Done():
	case <-r.settled:
		if err := journal.DiscardAside(disk.OS, dir); err != nil {
			log.Warn("cannot remove the damaged vote log", zap.Error(err))
		} else {
			log.Info("readmitted; the damaged vote log is removed")
		}
	}
}
