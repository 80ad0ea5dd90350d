package kv

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"time"

	"github.com/partitioned-paxos/ppaxos/proposer"
)

var (
	// ErrLocked is a TryLock of a lock that has a holder. It wraps [proposer.ErrNotRun].
	ErrLocked = notRun(errors.New("the lock has another holder"))
	// ErrLockLost is the cause with which a lock's context ends when its lease could not be renewed in
	// time, or its key was removed or changed.
	ErrLockLost = errors.New("the lock may have been lost")
)

const (
	// minLease leaves a renewal the time for a failover.
	minLease = 100 * time.Millisecond
	// A waiter tries again after a random pause, whose bound doubles from firstPause to longestPause.
	firstPause   = 4 * time.Millisecond
	longestPause = 128 * time.Millisecond
	// cleanUpTime bounds the release of a lock that a failed call may have taken.
	cleanUpTime = time.Second
)

// Lock is a lock that this client holds: a key with a random value and a lifetime, the lease, which is
// renewed until Unlock. If the holder dies, the lock is free once the lease ends.
//
// A holder can be paused for longer than its lease without noticing. So whatever the lock guards should
// be given the Token, and refuse a lower one than it has seen.
type Lock struct {
	client *Client
	name   string
	owner  []byte
	lease  time.Duration
	token  int64

	ctx context.Context
	end context.CancelCauseFunc
	// renewing is closed once no more renewals are sent.
	renewing chan struct{}
}

// Lock waits until it holds the lock of this name, which is a key like any other. The lease must be at
// least 100 ms. Ctx bounds only the wait. Waiters are not served in order.
func (c *Client) Lock(ctx context.Context, name string, lease time.Duration) (*Lock, error) {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		lock, err := c.TryLock(ctx, name, lease)
		if !errors.Is(err, ErrLocked) && !errors.Is(err, ErrLockLost) {
			return lock, err
		}
		if !sleep(ctx, mathrand.N(pause)) {
			return nil, fmt.Errorf("%w: %w", err, ctx.Err())
		}
	}
}

// TryLock is Lock that returns ErrLocked rather than wait for another holder.
func (c *Client) TryLock(ctx context.Context, name string, lease time.Duration) (*Lock, error) {
	if lease < minLease {
		return nil, notRun(fmt.Errorf("a lease must be at least %v", minLease))
	}
	l := &Lock{client: c, name: name, owner: []byte(rand.Text()), lease: lease, renewing: make(chan struct{})}
	sent, err := l.acquire(ctx)
	if errors.Is(err, proposer.ErrOutcomeUnknown) {
		cleanUp, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTime)
		defer cancel()
		_, _ = l.ifOwner(cleanUp, Delete(name)) // Failing that, the lease ends.
	}
	if err != nil {
		return nil, err
	}
	l.ctx, l.end = context.WithCancelCause(context.WithoutCancel(ctx))
	go l.keep(sent)
	return l, nil
}

// acquire returns when the command that started the current lease was sent.
func (l *Lock) acquire(ctx context.Context) (sent time.Time, err error) {
	sent = time.Now()
	taken, results, err := l.client.Txn(ctx, Txn{
		If:   []Condition{Absent(l.name)},
		Then: []Op{PutFor(l.name, l.owner, l.lease), {step{kind: token, key: l.name}}},
	})
	if err != nil {
		return sent, err
	}
	if !taken {
		return sent, ErrLocked
	}
	l.token = results[1].Sum
	// A reply that waited out a failover says little about the lease that is left.
	for time.Since(sent) > l.lease/2 {
		sent = time.Now()
		switch kept, err := l.ifOwner(ctx, Expire(l.name, l.lease)); {
		case err != nil:
			return sent, err
		case !kept:
			return sent, notRun(ErrLockLost)
		}
	}
	return sent, nil
}

func (l *Lock) ifOwner(ctx context.Context, op Op) (bool, error) {
	owned, _, err := l.client.Txn(ctx, Txn{If: []Condition{Equals(l.name, l.owner)}, Then: []Op{op}})
	return owned, err
}

// keep renews the lease four times in its length. A lease starts no earlier than its command is sent, so
// counting from there on this host's clock errs on the safe side.
func (l *Lock) keep(sent time.Time) {
	defer close(l.renewing)
	trusted := l.lease - l.lease/5
	overdue := time.AfterFunc(trusted-time.Since(sent), func() {
		l.end(fmt.Errorf("%w: no renewal was answered within %v", ErrLockLost, trusted))
	})
	defer overdue.Stop()
	for pause := l.lease/4 - time.Since(sent); sleep(l.ctx, pause); {
		sent = time.Now()
		switch kept, err := l.ifOwner(l.ctx, Expire(l.name, l.lease)); {
		case errors.Is(err, proposer.ErrClosed):
			l.end(fmt.Errorf("%w: %w", ErrLockLost, err))
		case err != nil:
			pause = min(l.lease/20, longestPause)
		case !kept:
			l.end(fmt.Errorf("%w: its key has expired, or was changed", ErrLockLost))
		default:
			overdue.Reset(trusted - time.Since(sent))
			pause = l.lease/4 - time.Since(sent)
		}
	}
}

// Token returns the fencing token, which is higher than that of every earlier holder of the lock.
func (l *Lock) Token() int64 { return l.token }

// Context ends at Unlock, and with the cause ErrLockLost as soon as the lock may be lost. If renewals go
// unanswered, that is while a fifth of the lease is left: the time that the holder has to stop.
func (l *Lock) Context() context.Context { return l.ctx }

// Unlock ends the Context, stops renewing, and frees the lock if it is still this holder's. It returns
// ErrLockLost if not. After any other error the lock is free once its lease ends.
func (l *Lock) Unlock(ctx context.Context) error {
	l.end(context.Canceled)
	<-l.renewing
	owned, err := l.ifOwner(ctx, Delete(l.name))
	if err == nil && !owned {
		return notRun(ErrLockLost)
	}
	return err
}
