package switchnode

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// obstructionPatience is how long the replicas get to learn a long value from each other.
const obstructionPatience = time.Second

// obstruction turns a lasting swpipeline.Switch.Obstruction into a fault. The loop calls check, and
// any goroutine may call fault.
type obstruction struct {
	log     *zap.Logger
	checkAt time.Duration
	seen    bool
	failure atomic.Pointer[error]
}

func (o *obstruction) check(now time.Duration, find func() error) {
	if now >= o.checkAt {
		o.checkAt = now + obstructionPatience
		o.record(find())
	}
}

func (o *obstruction) record(err error) {
	switch {
	case err == nil:
		o.failure.Store(nil)
	case o.seen:
		lasting := err
		if o.failure.Swap(&lasting) == nil {
			o.log.Error("a log is blocked", zap.Error(err))
		}
	}
	o.seen = err != nil
}

func (o *obstruction) fault() error {
	if failure := o.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}
