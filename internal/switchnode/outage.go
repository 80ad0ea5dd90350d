package switchnode

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/poll"
)

const (
	// retryPause separates attempts on a failing disk, each of which rewrites the whole vote log.
	retryPause = 250 * time.Millisecond
	// logPause separates the log lines about one outage.
	logPause = 10 * time.Second
)

// outage follows the failures of the vote log. The loop uses it, except for fault and dropped.
type outage struct {
	log            *zap.Logger
	failure        atomic.Pointer[error]
	dropped        atomic.Uint64
	attempts       int
	retryAt, logAt time.Duration
}

// resting reports whether it is too soon after a failure to try again.
func (o *outage) resting(now time.Duration) bool { return now < o.retryAt }

func (o *outage) nextAttempt() time.Duration {
	if o.attempts == 0 {
		return poll.Never
	}
	return o.retryAt
}

// record takes the result of a commit.
func (o *outage) record(err error) {
	switch {
	case err != nil:
		o.failed(err)
	case o.attempts > 0:
		o.log.Info("the vote log works again", zap.Int("failed_attempts", o.attempts))
		o.failure.Store(nil)
		o.attempts = 0
	}
}

func (o *outage) failed(err error) {
	now := poll.Now()
	o.failure.Store(&err)
	o.attempts++
	o.retryAt = now + retryPause
	if now >= o.logAt {
		o.logAt = now + logPause
		o.log.Error("cannot write the vote log; this switch's acceptors are silent until it can",
			zap.Error(err), zap.Int("failed_attempts", o.attempts))
	}
}

// fault returns the reason for the current outage, or nil.
func (o *outage) fault() error {
	if failure := o.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}
