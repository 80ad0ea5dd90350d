// Package kv is the client of the replicated key-value store.
//
// Every call is one atomic, linearizable command, whichever partitions its keys are in. A call
// within one partition is much cheaper than one over several. Keys that share a tag, such as
// "{user7}:cart" and "{user7}:orders", share a partition.
//
// Keys may hold any bytes. An empty value is a value: it differs from a missing key.
//
// Every error wraps [proposer.ErrNotRun] or [proposer.ErrOutcomeUnknown].
package kv

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// Limits in bytes. All the keys and values of one call must also fit [proposer.MaxCommand], and its
// results [proposer.MaxReply].
const (
	MaxKey   = kvcmd.MaxKey
	MaxValue = kvcmd.MaxValue
)

// These wrap [proposer.ErrNotRun]: the call changed nothing.
var (
	// ErrKeyTooLarge is a key longer than MaxKey.
	ErrKeyTooLarge = notRun(kvcmd.ErrKeyTooLarge)
	// ErrValueTooLarge is a value longer than MaxValue.
	ErrValueTooLarge = notRun(kvcmd.ErrValueTooLarge)
	// ErrNotInteger is an increment of a value that is not a 64-bit integer in decimal.
	ErrNotInteger = notRun(kvcmd.ErrNotInteger)
	// ErrOverflow is an increment whose sum does not fit 64 bits.
	ErrOverflow = notRun(kvcmd.ErrOverflow)
	// ErrTooMuchWork is a call with more than 65,536 operations, or that reads more than 128 MiB.
	ErrTooMuchWork = notRun(kvcmd.ErrTooMuchWork)
	// ErrWrongType is a read or an increment of a hash, which only the Redis gateway makes.
	ErrWrongType = notRun(kvcmd.ErrWrongType)
)

var problemErrors = map[kvcmd.Problem]error{
	kvcmd.ErrKeyTooLarge:   ErrKeyTooLarge,
	kvcmd.ErrValueTooLarge: ErrValueTooLarge,
	kvcmd.ErrNotInteger:    ErrNotInteger,
	kvcmd.ErrOverflow:      ErrOverflow,
	kvcmd.ErrTooMuchWork:   ErrTooMuchWork,
	kvcmd.ErrWrongType:     ErrWrongType,
	kvcmd.ErrReplyTooLarge: proposer.ErrReplyTooLarge,
}

var errBadReply = fmt.Errorf("%w: %w", proposer.ErrOutcomeUnknown, kvcmd.ErrBadReply)

func notRun(cause error) error { return fmt.Errorf("%w: %w", proposer.ErrNotRun, cause) }

// Submitter runs commands. A [*proposer.Client] is one.
type Submitter interface {
	Submit(ctx context.Context, command []byte, keys ...[]byte) (reply []byte, err error)
}

// Client is safe for concurrent use. Concurrent calls share packets.
type Client struct{ submitter Submitter }

// New returns a client that sends its commands through submitter, which the caller closes.
func New(submitter Submitter) *Client { return &Client{submitter: submitter} }

// Get returns a key's value.
func (c *Client) Get(ctx context.Context, key string) (value []byte, found bool, err error) {
	result, err := c.one(ctx, Get(key))
	return result.Value, result.Found, err
}

// Put sets a key's value, and makes the key permanent if it was to expire.
func (c *Client) Put(ctx context.Context, key string, value []byte) error {
	_, err := c.one(ctx, Put(key, value))
	return err
}

// Delete removes a key, and reports whether it existed.
func (c *Client) Delete(ctx context.Context, key string) (found bool, err error) {
	result, err := c.one(ctx, Delete(key))
	return result.Found, err
}

// Increment adds delta to a value in decimal and returns the sum. A missing key counts as 0.
func (c *Client) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	result, err := c.one(ctx, Increment(key, delta))
	return result.Sum, err
}

// CompareAndSwap sets a key to value if it exists and equals old. To set a key only if it is
// missing, use a [Txn] with [Absent].
func (c *Client) CompareAndSwap(ctx context.Context, key string, old, value []byte) (swapped bool, err error) {
	swapped, _, err = c.Txn(ctx, Txn{If: []Condition{Equals(key, old)}, Then: []Op{Put(key, value)}})
	return swapped, err
}

// MultiGet reads keys at one instant. A missing key is left out of the map.
func (c *Client) MultiGet(ctx context.Context, keys ...string) (map[string][]byte, error) {
	ops := make([]Op, len(keys))
	for i, key := range keys {
		ops[i] = Get(key)
	}
	_, results, err := c.Txn(ctx, Txn{Then: ops})
	if err != nil {
		return nil, err
	}
	values := make(map[string][]byte, len(keys))
	for i, result := range results {
		if result.Found {
			values[keys[i]] = result.Value
		}
	}
	return values, nil
}

// MultiPut sets keys at one instant.
func (c *Client) MultiPut(ctx context.Context, values map[string][]byte) error {
	ops := make([]Op, 0, len(values))
	for _, key := range slices.Sorted(maps.Keys(values)) {
		ops = append(ops, Put(key, values[key]))
	}
	_, _, err := c.Txn(ctx, Txn{Then: ops})
	return err
}

func (c *Client) one(ctx context.Context, op Op) (Result, error) {
	var built command
	built.addOps([]Op{op})
	reply, err := c.submit(ctx, &built)
	if err != nil {
		return Result{}, err
	}
	result, rest, err := op.readResult(reply)
	if len(rest) != 0 {
		return Result{}, errBadReply
	}
	return result, err
}

// submit returns the reply of a command that was not rejected.
func (c *Client) submit(ctx context.Context, built *command) ([]byte, error) {
	if built.err != nil {
		return nil, built.err
	}
	if built.timed {
		return c.submitOnceUpgraded(ctx, built)
	}
	return c.submitNow(ctx, built)
}

func (c *Client) submitNow(ctx context.Context, built *command) ([]byte, error) {
	reply, err := c.submitter.Submit(ctx, built.encoded, built.keys...)
	if err != nil {
		return nil, err
	}
	if problem, rejected := errors.AsType[kvcmd.Problem](kvcmd.Rejection(reply)); rejected {
		return nil, problemError(problem)
	}
	return reply, nil
}

func problemError(problem kvcmd.Problem) error {
	if err, known := problemErrors[problem]; known {
		return err
	}
	return notRun(problem)
}
