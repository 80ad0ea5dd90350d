package gateway

import (
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

var errTransactionTooLarge = fmt.Sprintf("ERR transaction is longer than %d bytes or %d commands", kvcmd.MaxCommand, kvcmd.MaxOperations)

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
		if t.bytes > kvcmd.MaxCommand || len(t.calls) == kvcmd.MaxOperations {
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
	s.multi = nil
	return status("OK")
}

func exec(s *session, _ [][]byte) call {
	t := s.multi
	s.multi = nil
	switch {
	case t == nil:
		return failure("ERR EXEC without MULTI")
	case t.doomed:
		return failure("EXECABORT Transaction discarded because of previous errors.")
	}
	whole := join(t.calls)
	whole.render = func(reply *replyBuffer, results *resultReader) {
		reply.array(len(t.calls))
		for i := range t.calls {
			t.calls[i].render(reply, results)
		}
	}
	return whole
}
