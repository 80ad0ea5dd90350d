package proposer

import "github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"

// Every error of a command wraps exactly one of these two. When the command's context ended, it
// wraps the context's error as well.
var (
	// ErrNotRun says that the command did not run and never will, so it is safe to submit again.
	ErrNotRun = clientcore.ErrNotRun
	// ErrOutcomeUnknown says that the command may have run, or may still run, at most once.
	ErrOutcomeUnknown = clientcore.ErrOutcomeUnknown
)

// These wrap ErrNotRun.
var (
	// ErrTooLarge is a command longer than MaxCommand.
	ErrTooLarge = clientcore.ErrTooLarge
	// ErrQueueFull is a command past the limit of WithQueueLimit.
	ErrQueueFull = clientcore.ErrQueueFull
	// ErrUndeclaredKey is a command that used a key outside the partitions of the keys given.
	ErrUndeclaredKey = clientcore.ErrUndeclaredKey
	// ErrReplyTooLarge is a command whose reply was longer than MaxReply. Its writes were undone.
	ErrReplyTooLarge = clientcore.ErrReplyTooLarge
	// ErrWritesTooLarge is a command that wrote more than a replica takes. Its writes were undone.
	ErrWritesTooLarge = clientcore.ErrWritesTooLarge
)

// ErrClosed is wrapped, beside ErrNotRun or ErrOutcomeUnknown, by the error of a command that was
// pending at Close or submitted after it.
var ErrClosed = clientcore.ErrClosed
