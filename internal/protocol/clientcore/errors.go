package clientcore

import (
	"errors"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Every error of a command wraps exactly one of these two.
var (
	ErrNotRun         = errors.New("the command did not run")
	ErrOutcomeUnknown = errors.New("the command's outcome is unknown")
)

// The reasons for which a command certainly did not run.
var (
	ErrTooLarge       = fmt.Errorf("%w: it is longer than %d bytes", ErrNotRun, wire.MaxCommand)
	ErrQueueFull      = fmt.Errorf("%w: too many commands are waiting", ErrNotRun)
	ErrNoPartition    = fmt.Errorf("%w: it names no partition, or one that the cluster lacks", ErrNotRun)
	ErrUndeclaredKey  = fmt.Errorf("%w: it used a key outside the partitions that it named", ErrNotRun)
	ErrReplyTooLarge  = fmt.Errorf("%w: its reply would be longer than %d bytes", ErrNotRun, wire.MaxReply)
	ErrWritesTooLarge = fmt.Errorf("%w: it would write more than one command may", ErrNotRun)
)

// ErrClosed is wrapped, beside ErrNotRun or ErrOutcomeUnknown, by the errors that Close causes.
var ErrClosed = errors.New("the client is closed")

var (
	errClosedUnsent = fmt.Errorf("%w: %w", ErrNotRun, ErrClosed)
	errClosedSent   = fmt.Errorf("%w: %w", ErrOutcomeUnknown, ErrClosed)
	errSessionLost  = fmt.Errorf("%w: the cluster dropped this client's session; it may have more clients than max_sessions", ErrOutcomeUnknown)
	errRejected     = fmt.Errorf("%w: the replicas gave a reason that this version does not know", ErrNotRun)
)

func outcomeError(outcome wire.Outcome) error {
	switch outcome {
	case wire.Applied:
		return nil
	case wire.ReplyTooLarge:
		return ErrReplyTooLarge
	case wire.UndeclaredKey:
		return ErrUndeclaredKey
	case wire.WritesTooLarge:
		return ErrWritesTooLarge
	}
	return errRejected
}
