package kv

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// ErrNotUpgraded is a call that needs the cluster's time while some replica runs a version without it.
// It wraps [proposer.ErrNotRun].
var ErrNotUpgraded = notRun(kvcmd.ErrNotUpgraded)

var errNoLifetime = notRun(errors.New("a lifetime must be positive"))

// A new cluster needs a moment to find that all its replicas know time, so a refused call is tried
// upgradeTries times, upgradePause apart.
const (
	upgradePause = 25 * time.Millisecond
	upgradeTries = 80
)

// PutFor sets a key that expires after a lifetime. A plain Put makes it permanent again, while an
// Increment keeps its deadline.
func PutFor(key string, value []byte, lifetime time.Duration) Op {
	return Op{step{kind: putFor, key: key, value: value, number: milliseconds(lifetime)}}
}

// Expire gives an existing key a new lifetime. One that is not positive removes the key.
func Expire(key string, lifetime time.Duration) Op {
	return Op{step{kind: expire, key: key, number: milliseconds(lifetime)}}
}

// ExpireAt gives an existing key a deadline, by the cluster's clocks.
func ExpireAt(key string, deadline time.Time) Op {
	return Op{step{kind: expireAt, key: key, number: deadline.Add(time.Millisecond - 1).UnixMilli()}}
}

// Persist makes an existing key permanent.
func Persist(key string) Op { return Op{step{kind: persist, key: key}} }

// Lifetime reads how long a key has left.
func Lifetime(key string) Op { return Op{step{kind: lifetime, key: key}} }

// milliseconds rounds up, so that no lifetime is shortened.
func milliseconds(d time.Duration) int64 {
	if d%time.Millisecond > 0 {
		return d.Milliseconds() + 1
	}
	return d.Milliseconds()
}

func duration(milliseconds int64) time.Duration {
	return time.Duration(min(milliseconds, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

// PutFor sets a key that expires after a lifetime, which starts no earlier than the call.
func (c *Client) PutFor(ctx context.Context, key string, value []byte, lifetime time.Duration) error {
	_, err := c.one(ctx, PutFor(key, value, lifetime))
	return err
}

// Expire gives a key a new lifetime, and reports whether it exists.
func (c *Client) Expire(ctx context.Context, key string, lifetime time.Duration) (found bool, err error) {
	result, err := c.one(ctx, Expire(key, lifetime))
	return result.Found, err
}

// Persist makes a key permanent, and reports whether it exists.
func (c *Client) Persist(ctx context.Context, key string) (found bool, err error) {
	result, err := c.one(ctx, Persist(key))
	return result.Found, err
}

// Lifetime returns how long a key has left, which is 0 for one that is permanent.
func (c *Client) Lifetime(ctx context.Context, key string) (left time.Duration, found bool, err error) {
	result, err := c.one(ctx, Lifetime(key))
	return result.Lifetime, result.Found, err
}

// submitOnceUpgraded is submit for a command that replicas below level 2 take for malformed.
func (c *Client) submitOnceUpgraded(ctx context.Context, built *command) ([]byte, error) {
	for range upgradeTries {
		reply, err := c.submitNow(ctx, built)
		if !errors.Is(err, kvcmd.ErrMalformed) {
			return reply, err
		}
		if !sleep(ctx, upgradePause) {
			return nil, errors.Join(ErrNotUpgraded, ctx.Err())
		}
	}
	return nil, ErrNotUpgraded
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
