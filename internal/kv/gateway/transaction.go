package gateway

import (
	"errors"
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

var errTransactionTooLarge = fmt.Sprintf("ERR transaction is longer than %d bytes or %d commands", kvcmd.MaxParcel, kvcmd.MaxOperations)

// transaction is what a client has queued since MULTI.
type transaction struct {
	calls []call
	bytes int
	// doomed says that a command was refused, so that EXEC runs none.
	doomed bool
}

func multi(s *session, _ [][]byte) call {
	if s.multi != nil {
		return failure("ERR MULTI calls can not be nested")
	}
	s.multi = new(transaction)
	return status("OK")
}

var queued = status("QUEUED")

func (s *session) queue(next call, args [][]byte) {
	if t := s.multi; !t.doomed {
		for _, arg := range args[1:] {
			t.bytes += len(arg) + 1
		}
		if t.bytes > kvcmd.MaxParcel || len(t.calls) == kvcmd.MaxOperations {
			s.refuse(errTransactionTooLarge)
			return
		}
		t.calls = append(t.calls, next)
	}
	s.enqueue(queued)
}

func discard(s *session, _ [][]byte) call {
	if s.multi == nil {
		return failure("ERR DISCARD without MULTI")
	}
	s.multi, s.watched = nil, watchList{}
	return status("OK")
}

func exec(s *session, _ [][]byte) call {
	t, watched := s.multi, s.watched
	if t == nil {
		return failure("ERR EXEC without MULTI")
	}
	s.multi, s.watched = nil, watchList{}
	switch {
	case t.doomed:
		return failure("EXECABORT Transaction discarded because of previous errors.")
	case watched.failed:
		return failure("EXECABORT Transaction discarded because its WATCH failed.")
	}
	joined := join(t.calls...)
	whole := call{operations: joined.operations, route: joined.route, everyPartition: joined.route == nil}
	whole.changesLogin = slices.ContainsFunc(t.calls, func(c call) bool { return c.changesLogin })
	whole.render = func(reply *replyBuffer, results *resultReader) {
		reply.array(len(t.calls))
		for i := range t.calls {
			t.calls[i].render(reply, results)
		}
	}
	if !slices.ContainsFunc(t.calls, func(c call) bool { return len(c.keys)+len(c.route) > 0 }) && joined.route != nil {
		whole.route = nil // Any partition will do, so the transaction does not widen its batch.
	}
	if len(watched.keys) > 0 || slices.ContainsFunc(t.calls, isScript) {
		// A changed key rejects a whole command, so this one cannot share a batch.
		whole.alone = func(s *session) error { return t.runWatching(s, watched, whole) }
	}
	return whole
}

func (t *transaction) runWatching(s *session, watched watchList, whole call) (err error) {
	var results []byte
	if slices.ContainsFunc(t.calls, isScript) {
		results, err = runScripts(s, t.calls, watched)
	} else if results, err = s.ask(join(watched.check(), whole)); errors.Is(err, kvcmd.ErrChanged) {
		err = errWatchedChanged
	}
	switch {
	case errors.Is(err, errWatchedChanged):
		s.reply.nullArray()
		return nil
	case err != nil:
		return err
	}
	return renderAll(&s.reply, []call{whole}, results)
}
