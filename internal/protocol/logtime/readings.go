package logtime

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// agreement is how far apart, in microseconds, the bounds from a mere majority may be. Beyond it the
// other replicas are waited for, since a wrong clock would lengthen a lifetime by its whole error. It
// decides outcomes, so all replicas share it.
const agreement instant = 20_000

// bounds is the time as a majority of readings gives it.
type bounds struct{ earliest, latest instant }

// readings holds each replica's latest reading in one log.
type readings struct {
	replicas int
	latest   [cluster.MaxReplicas]reading
	// absent is the replicas that were waited for in vain, and have given no reading since.
	absent members.Set
	// askedEnd is one past the position of a reading that asks for others and has not got them, or 0.
	askedEnd uint64
	// wokenEnd is one past the position at which the machine was last woken.
	wokenEnd uint64
}

type reading struct {
	wall    instant
	applied uint64
}

func (r *readings) add(taken *wire.Reading) {
	// The network may deliver a replica's readings in any order.
	if old := &r.latest[taken.Replica]; taken.Applied >= old.applied {
		*old = reading{taken.Wall, taken.Applied}
	}
	r.absent &^= members.Set(0).With(int(taken.Replica))
}

// missing returns the replicas that have no reading from after a position.
func (r *readings) missing(position uint64) (missing members.Set) {
	for replica := range r.replicas {
		if r.latest[replica].applied <= position {
			missing = missing.With(replica)
		}
	}
	return missing
}

func (r *readings) majority() int { return r.replicas/2 + 1 }

// giveUpOn stops the wait for readings from after a position, once a majority has given one.
func (r *readings) giveUpOn(position uint64) {
	if missing := r.missing(position); r.replicas-missing.Count() >= r.majority() {
		r.absent |= missing
	}
}

// after returns the time by the readings taken after a position, or false if more are needed. Without
// a majority the bounds are zero. Older readings never count: a clock that was wrong last week must not
// join one that is wrong today.
func (r *readings) after(position uint64) (bounds, bool) {
	var buffer [cluster.MaxReplicas]instant
	walls, missing := buffer[:0], r.missing(position)
	for replica := range r.replicas {
		if !missing.Has(replica) {
			walls = append(walls, r.latest[replica].wall)
		}
	}
	if len(walls) < r.majority() {
		return bounds{}, false
	}
	slices.Sort(walls)
	now := bounds{earliest: walls[len(walls)-r.majority()], latest: walls[r.majority()-1]}
	return now, now.latest-now.earliest <= agreement || missing&^r.absent == 0
}

// offsetOf returns how far a replica's reading lies outside the bounds of those that are as recent.
func (r *readings) offsetOf(replica int) (instant, bool) {
	own := r.latest[replica]
	now, ok := r.after(own.applied - 1)
	return max(now.earliest-own.wall, own.wall-now.latest, 0), ok
}

// The stored form is absent, askedEnd and wokenEnd, and then each replica's reading.
const (
	readingsHeadSize = 17
	readingSize      = 16
)

func (r *readings) append(b []byte) []byte {
	b = be.AppendUint64(be.AppendUint64(append(b, byte(r.absent)), r.askedEnd), r.wokenEnd)
	for _, latest := range r.latest[:r.replicas] {
		b = be.AppendUint64(be.AppendUint64(b, uint64(latest.wall)), latest.applied)
	}
	return b
}

func (r *readings) decode(b []byte) bool {
	if len(b) != readingsHeadSize+readingSize*r.replicas {
		return false
	}
	r.absent, r.askedEnd, r.wokenEnd = members.Set(b[0]), be.Uint64(b[1:]), be.Uint64(b[9:])
	for replica := range r.replicas {
		entry := b[readingsHeadSize+readingSize*replica:]
		r.latest[replica] = reading{instant(be.Uint64(entry)), be.Uint64(entry[8:])}
	}
	return true
}
