package gateway

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

const (
	// A cluster that is below level 2 gets upgradeGrace to reach it, as a new one soon does. After that
	// the gateway tries the level once in each levelRetry, and otherwise does not wait for it.
	upgradeGrace = 5 * time.Second
	levelRetry   = time.Second
	// A command that must wait pauses for longer each time, up to longestPause.
	longestPause = 16 * time.Millisecond
)

// homeRoute is for operations that have no key.
var homeRoute = [][]byte{{}}

// backend runs operations on the cluster. It hides what a client need not know: a cluster that has yet
// to reach level 2, keys that a script has reserved, and commands too long for one message.
type backend struct {
	store   kv.Submitter
	timeout time.Duration
	// answering says that the cluster has answered, and that no command has timed out since.
	answering atomic.Bool
	// firstBelow and lastBelow are when the cluster was found to be below level 2.
	firstBelow, lastBelow atomic.Pointer[time.Time]
}

// request is operations that take effect together.
type request struct {
	operations []byte
	// route has a key of each partition that they use, or is nil for all.
	route    [][]byte
	deadline time.Time
	// ticket, if set, is the request's place among those that want a reserved key.
	ticket int64
	// divisible says that the caller can send smaller requests in place of one that is past a limit.
	divisible bool
}

func (b *backend) deadline() time.Time { return time.Now().Add(b.timeout) }

func within(moment *atomic.Pointer[time.Time], period time.Duration) bool {
	then := moment.Load()
	return then != nil && time.Since(*then) < period
}

// submit returns the results. Every error wraps proposer.ErrNotRun or proposer.ErrOutcomeUnknown.
func (b *backend) submit(r request) ([]byte, error) {
	var err error
	if len(r.operations) > kvcmd.MaxCommand-kvcmd.MaxKey-64 && !r.divisible {
		if r, err = b.upload(r); err != nil {
			return nil, err
		}
	}
	results, err := b.persist(r)
	if errors.Is(err, kvcmd.ErrReplyTooLarge) && !r.divisible {
		return b.download(r)
	}
	return results, err
}

// persist sends a request again for as long as it is turned away for a reason that passes.
func (b *backend) persist(r request) ([]byte, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		results, err := b.send(r)
		switch {
		case errors.Is(err, kvcmd.ErrMalformed):
			// Some time is kept for the commands of the same batch that do not need the level.
			if !within(&b.firstBelow, upgradeGrace) || time.Until(r.deadline) < b.timeout/4 {
				return nil, notRun(kvcmd.ErrNotUpgraded)
			}
		case !errors.Is(err, kvcmd.ErrReserved) || time.Until(r.deadline) < 2*longestPause:
			return results, err
		case r.ticket == 0:
			if r.ticket, err = b.drawTicket(r); err != nil {
				return nil, err
			}
		}
		time.Sleep(pause)
	}
}

func (b *backend) drawTicket(r request) (int64, error) {
	results, err := b.exchange(kvcmd.AppendTime(nil), r.firstRoute(), r.deadline)
	if err != nil {
		return 0, changedNothing(err)
	}
	now, _ := kvcmd.Only(results) // A bad reply gives the lowest ticket, which only affects who waits.
	return ticketAt(now.Integer), nil
}

// ticketAt orders requests by when they began to wait, in the cluster's microseconds.
func ticketAt(now int64) int64 { return now<<8 | rand.Int64N(255) + 1 }

func (r *request) firstRoute() [][]byte {
	if len(r.route) == 0 {
		return homeRoute
	}
	return r.route[:1]
}

// send asks that reservations be heeded, unless the cluster is too old to have any.
func (b *backend) send(r request) ([]byte, error) {
	if r.ticket != 0 || !within(&b.lastBelow, levelRetry) {
		command := append(kvcmd.AppendYield(make([]byte, 0, len(r.operations)+16), r.ticket), r.operations...)
		if results, err := b.exchange(command, r.route, r.deadline); !errors.Is(err, kvcmd.ErrMalformed) {
			return results, err
		}
		now := time.Now()
		b.firstBelow.CompareAndSwap(nil, &now)
		b.lastBelow.Store(&now)
	}
	return b.exchange(r.operations, r.route, r.deadline)
}

// exchange runs one command. It gets half the timeout again for each MiB.
func (b *backend) exchange(command []byte, route [][]byte, deadline time.Time) ([]byte, error) {
	deadline = deadline.Add(b.timeout / 2 / kvcmd.PartSize * time.Duration(len(command)))
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	reply, err := b.store.Submit(ctx, command, route...)
	if err != nil {
		if timedOut(err) {
			b.answering.Store(false)
		}
		return nil, err
	}
	if !b.answering.Load() {
		b.answering.Store(true)
	}
	if problem := kvcmd.Rejection(reply); problem != nil {
		return nil, notRun(problem)
	}
	return reply, nil
}

func (r *request) newParcel() kvcmd.Parcel {
	return kvcmd.Parcel{Key: r.firstRoute()[0], ID: rand.Int64()}
}

// upload stores the operations in parts, and returns a short request that runs them.
func (b *backend) upload(r request) (request, error) {
	if len(r.operations) > kvcmd.MaxParcel {
		return r, proposer.ErrTooLarge
	}
	parcel, parts := r.newParcel(), 0
	for part := range slices.Chunk(r.operations, kvcmd.PartSize) {
		step := request{operations: kvcmd.AppendPutPart(nil, parcel, parts, part), route: r.firstRoute(), deadline: r.deadline}
		if _, err := b.persist(step); err != nil {
			return r, changedNothing(err)
		}
		parts, r.deadline = parts+1, b.deadline()
	}
	r.operations = kvcmd.AppendRunParcel(nil, parcel, parts)
	return r, nil
}

// download runs a request whose results may be too long for one reply.
func (b *backend) download(r request) ([]byte, error) {
	parcel := r.newParcel()
	r.operations, r.deadline = append(kvcmd.AppendSpool(nil, parcel), r.operations...), b.deadline()
	reply, err := b.persist(r)
	spooled, _ := kvcmd.Only(reply) // Any other reply is the results themselves.
	if err != nil || spooled.Kind != kvcmd.Spooled {
		return reply, err
	}
	var results []byte
	for index := range int(spooled.Integer) {
		var part kvcmd.Result
		if reply, err = b.exchange(kvcmd.AppendGetPart(nil, parcel, index), r.firstRoute(), b.deadline().Add(b.timeout)); err == nil {
			part, err = kvcmd.Only(reply)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: it ran, but its reply could not be fetched", proposer.ErrOutcomeUnknown)
		}
		results = append(results, part.Bytes...)
	}
	return results, nil
}
