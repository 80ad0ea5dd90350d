package gateway

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
)

// A batch is bounded in commands, or in scripts.
const (
	maxBatch   = 1024
	maxScripts = 64
)

var errKeyTooLarge = refusal("ERR " + kvcmd.ErrKeyTooLarge.Error())

// call is a Redis command, or a whole transaction, made ready to run.
type call struct {
	// operations is empty for a script, and for a call that the gateway answers alone.
	operations []byte
	keys       [][]byte
	// route has further keys whose partitions the operations need, and everyPartition says that they need all.
	route          [][]byte
	everyPartition bool
	// beyondKeys says that the operations depend on more than keys and the time, as a scan does.
	beyondKeys bool
	writes     bool
	// program is that of an EVAL, and loads the script of a SCRIPT LOAD.
	program *program
	loads   *script.Script
	// render takes the results of the operations and writes the reply. Calls render in order, so
	// this is also where one changes its session.
	render renderer
	// alone, if set, runs the call and writes its reply, except in a transaction or a script. The next
	// request is not read before that. After an error it has written nothing.
	alone func(*session) error
	// changesLogin says that the call must run before the next request is read.
	changesLogin bool
	// refused, if set, is why the gateway will not run the call.
	refused refusal
}

type renderer func(reply *replyBuffer, results *resultReader)

func anyTooLong(keys [][]byte) bool {
	return slices.ContainsFunc(keys, func(key []byte) bool { return len(key) > kvcmd.MaxKey })
}

func isScript(c call) bool { return c.program != nil }

// join returns a request that runs the operations of calls in order.
func join(calls ...call) (joined request) {
	everyPartition := false
	for i := range calls {
		joined.operations = append(joined.operations, calls[i].operations...)
		joined.route = append(append(joined.route, calls[i].keys...), calls[i].route...)
		everyPartition = everyPartition || calls[i].everyPartition
	}
	if everyPartition {
		joined.route = nil
	} else if len(joined.route) == 0 {
		joined.route = homeRoute
	}
	return joined
}

// resultReader hands out the results of a command. After an error they are all zero.
type resultReader struct {
	rest []byte
	err  error
}

func (r *resultReader) next() (result kvcmd.Result) {
	if r.err == nil {
		result, r.rest, r.err = kvcmd.Next(r.rest)
	}
	return result
}

// done returns an error unless the results were just those that were taken.
func (r *resultReader) done() error {
	if r.err != nil || len(r.rest) > 0 {
		return errBadReply
	}
	return nil
}

func renderAll(reply *replyBuffer, calls []call, results []byte) error {
	reader := resultReader{rest: results}
	for i := range calls {
		calls[i].render(reply, &reader)
	}
	return reader.done()
}

// enqueue adds a call to the batch. Scripts take longer and may run twice, so they have batches of their own.
func (s *session) enqueue(next call) {
	if next.alone != nil || (len(s.batch) > 0 && isScript(s.batch[0]) != isScript(next)) {
		s.flush()
	}
	if next.alone != nil {
		s.answer([]call{next}, next.alone(s))
		return
	}
	s.batch = append(s.batch, next)
	if next.changesLogin || len(s.batch) == maxBatch || (isScript(next) && len(s.batch) == maxScripts) {
		s.flush()
	}
}

func (s *session) flush() {
	if len(s.batch) > 0 {
		s.run(s.batch)
		clear(s.batch)
		s.batch = s.batch[:0]
	}
}

// run sends calls as one command and answers them. A command past a limit has changed nothing, so
// its halves then run one after the other.
func (s *session) run(calls []call) {
	results, err := s.submit(calls, len(calls) > 1)
	if len(calls) > 1 && isLasting(err) {
		s.run(calls[:len(calls)/2])
		s.run(calls[len(calls)/2:])
		return
	}
	if err == nil {
		err = renderAll(&s.reply, calls, results)
	}
	s.answer(calls, err)
}

// submit runs calls at one instant, and returns the results of their operations.
func (s *session) submit(calls []call, divisible bool) ([]byte, error) {
	if slices.ContainsFunc(calls, isScript) {
		return runScripts(s, calls, watchList{})
	}
	joined := join(calls...)
	joined.divisible = divisible
	return s.ask(joined)
}

func (s *session) ask(r request) ([]byte, error) {
	switch {
	case len(r.operations) == 0:
		return nil, nil
	case s.overdue:
		return nil, errOverdue
	}
	r.deadline = s.server.backend.deadline()
	return s.server.backend.submit(r)
}

// answer sends the replies that were rendered, or else the error for each call that needed the cluster.
func (s *session) answer(calls []call, err error) {
	if err != nil {
		s.reply.bytes = s.reply.bytes[:0]
		for _, failed := range calls {
			if len(failed.operations) == 0 && failed.program == nil && failed.alone == nil {
				failed.render(&s.reply, nil)
			} else {
				s.reply.fail(errorReply(err))
			}
		}
	}
	if s.overdue = s.overdue || timedOut(err); s.overdue {
		s.moreOverdue = hasUnread(s.socket)
	}
	limit := guestBacklog
	if s.authenticated {
		limit = clientBacklog
	}
	if !s.outbox.send(s.reply.bytes, limit) {
		s.ending = true
	}
	s.reply.bytes = reuse(s.reply.bytes)
}
