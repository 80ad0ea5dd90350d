package proposer

import (
	"context"
	"fmt"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
)

// Call is a command that has been started.
type Call struct {
	done  chan struct{}
	reply []byte
	err   error

	tag     uint64
	ticket  clientcore.Ticket
	unwatch func() bool
}

// Done returns a channel that is closed when the call has ended.
func (call *Call) Done() <-chan struct{} { return call.done }

// Wait returns the command's reply once the call has ended, which it does at the latest when its
// context ends or the client is closed.
func (call *Call) Wait() ([]byte, error) {
	<-call.done
	return call.reply, call.err
}

func (call *Call) end(reply []byte, err error) {
	if call.unwatch != nil {
		call.unwatch()
	}
	call.reply, call.err = reply, err
	close(call.done)
}

func (c *Client) start(ctx context.Context, command []byte, keys [][]byte) *Call {
	call := &Call{done: make(chan struct{})}
	if ctx.Err() != nil {
		call.end(nil, interrupted(ctx, ErrNotRun))
		return call
	}
	partitions := c.core.PartitionsOf(keys...)

	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.lastTag++
	ticket, err := c.core.Submit(c.lastTag, command, partitions)
	if err != nil {
		call.end(nil, err)
		return call
	}
	call.tag, call.ticket = c.lastTag, ticket
	c.calls[call.tag] = call
	c.notifyLoop()
	return call
}

// complete ends a call. The core calls it with the mutex held.
func (c *Client) complete(tag uint64, reply []byte, err error) {
	call := c.calls[tag]
	delete(c.calls, tag)
	c.completed = true
	if err != nil {
		call.end(nil, err)
		return
	}
	call.end(append([]byte{}, reply...), nil)
}

func (c *Client) cancel(ctx context.Context, call *Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if verdict := c.core.Cancel(call.ticket); verdict != nil {
		delete(c.calls, call.tag)
		call.end(nil, explained(interrupted(ctx, verdict), c.core.Diagnosis()))
		c.notifyLoop()
	}
}

func explained(err, diagnosis error) error {
	if diagnosis == nil {
		return err
	}
	return fmt.Errorf("%w: %w", err, diagnosis)
}

func interrupted(ctx context.Context, verdict error) error {
	return fmt.Errorf("%w: gave up waiting for the cluster: %w", verdict, ctx.Err())
}
