package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// maxBatch bounds the commands of a pipeline that run as one.
const maxBatch = 1024

var errKeyTooLarge = refusal("ERR " + kvcmd.ErrKeyTooLarge.Error())

// call is a Redis command, or a whole transaction, made ready to run.
type call struct {
	// operations is empty for a call that the gateway answers alone.
	operations []byte
	keys       [][]byte
	// everyPartition says that keys does not cover all that the operations read.
	everyPartition bool
	// render takes the results of the operations and writes the reply. Calls render in order, so
	// this is also where one changes its session.
	render renderer
	// changesLogin says that the call must run before the next request is read.
	changesLogin bool
	// refused, if set, is why the gateway will not run the call.
	refused refusal
}

type renderer func(reply *replyBuffer, results *resultReader)

func (c *call) hasLongKey() bool {
	return slices.ContainsFunc(c.keys, func(key []byte) bool { return len(key) > kvcmd.MaxKey })
}

// join returns a call that runs the operations of calls in order. It has no render.
func join(calls []call) (joined call) {
	for i := range calls {
		joined.operations = append(joined.operations, calls[i].operations...)
		joined.keys = append(joined.keys, calls[i].keys...)
		joined.everyPartition = joined.everyPartition || calls[i].everyPartition
		joined.changesLogin = joined.changesLogin || calls[i].changesLogin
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

func (s *session) enqueue(next call) {
	s.batch = append(s.batch, next)
	if next.changesLogin || len(s.batch) == maxBatch {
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
	reply, err := s.submit(join(calls))
	if len(calls) > 1 && isPastLimit(err) {
		s.run(calls[:len(calls)/2])
		s.run(calls[len(calls)/2:])
		return
	}
	if err == nil {
		results := resultReader{rest: reply}
		for i := range calls {
			calls[i].render(&s.reply, &results)
		}
		if results.err != nil || len(results.rest) > 0 {
			err = fmt.Errorf("%w: %w", proposer.ErrOutcomeUnknown, kvcmd.ErrBadReply)
		}
	}
	if err != nil {
		s.renderFailed(calls, err)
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

func (s *session) renderFailed(calls []call, err error) {
	s.reply.bytes = s.reply.bytes[:0]
	for i := range calls {
		if len(calls[i].operations) == 0 {
			calls[i].render(&s.reply, nil)
		} else {
			s.reply.fail("ERR " + err.Error())
		}
	}
}

func (s *session) submit(joined call) ([]byte, error) {
	if len(joined.operations) == 0 {
		return nil, nil
	}
	if joined.everyPartition {
		joined.keys = nil
	}
	ctx, cancel := context.WithTimeout(s.ctx, s.server.options.Timeout)
	defer cancel()
	reply, err := s.server.options.Store.Submit(ctx, joined.operations, joined.keys...)
	if err != nil {
		return nil, err
	}
	if problem := kvcmd.Rejection(reply); problem != nil {
		return nil, fmt.Errorf("%w: %w", proposer.ErrNotRun, problem)
	}
	return reply, nil
}

var limitErrors = []error{
	proposer.ErrTooLarge, proposer.ErrReplyTooLarge, proposer.ErrWritesTooLarge, kvcmd.ErrReplyTooLarge, kvcmd.ErrTooMuchWork,
}

func isPastLimit(err error) bool {
	return slices.ContainsFunc(limitErrors, func(limit error) bool { return errors.Is(err, limit) })
}
