package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/clientcore"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/history"
)

// dawn is the true time at which a run begins.
var dawn = time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)

func (w *world) trueTime() time.Time { return dawn.Add(w.now) }

// wall is the replica's wall clock.
func (r *replicaNode) wall() time.Time { return r.world.trueTime().Add(r.clockError) }

// leaseLoad has the clients work on locks, beside whatever else they do.
type leaseLoad struct {
	world   *world
	history *history.Leases
	// pace bounds the time between two commands. It is 0 once the load has stopped.
	pace time.Duration
}

// loadLeases starts the load. Early and late are what its leases may be off by, and late may be 0 for any.
func (w *world) loadLeases(pace, early, late time.Duration) *leaseLoad {
	l := &leaseLoad{world: w, pace: pace, history: history.NewLeases(history.LeaseWorkload{
		Locks: 3, Longest: 12 * pace, Now: w.trueTime, Early: early, Late: late,
	})}
	w.schedule(w.now, l)
	return l
}

func (l *leaseLoad) run() {
	w := l.world
	if l.pace == 0 {
		return
	}
	w.schedule(w.now+w.upTo(l.pace), l)
	c := pick(w.random, w.clients...)
	if !c.up || len(c.calls) > w.shape.depth+1 {
		return
	}
	op := l.history.Begin(w.random)
	c.submit(op.Command, op.Keys, func(reply []byte, err error) {
		switch {
		case err == nil:
			if err := l.history.Acknowledge(op, reply); err != nil {
				w.failf("%v", err)
			}
		case errors.Is(err, clientcore.ErrNotRun):
			l.history.NotRun(op)
		}
		if w.trace != nil {
			w.tracef("%v ends with error %v", op, err)
		}
	})
}

// finish stops the load, heals the cluster and judges the record.
func (l *leaseLoad) finish() {
	w := l.world
	l.pace = 0
	w.heal()
	w.setPace(0)
	w.await("the pending commands", w.idle)
	var journals []byte
	w.await("the journals", func() bool {
		if journals == nil && w.idle() {
			w.clients[0].submit(l.history.Audit(), nil, func(reply []byte, _ error) { journals = slices.Clone(reply) })
		}
		return journals != nil
	})
	if w.failure != nil {
		return
	}
	counts, err := l.history.Check(journals)
	if err != nil {
		w.failf("%v", err)
	}
	w.collect("sim", map[string]uint64{"leases_renewed": uint64(counts.Renewed), "leases_expired": uint64(counts.Expired)})
}

// leaseUnderWrongClocks, in some seeds, adds the load and has a minority of the clocks jump. The others
// are a little skewed. It returns the call that ends both and checks the record.
func (w *world) leaseUnderWrongClocks() (finish func()) {
	if !w.chance(0.3) {
		return func() {}
	}
	skew := pick[time.Duration](w.random, 0, 2*time.Millisecond)
	for _, r := range w.replicas {
		r.clockError = w.upTo(2*skew) - skew
	}
	load := w.loadLeases(pick[time.Duration](w.random, 10, 30)*time.Millisecond, 2*skew, 0)
	wrong := w.random.Perm(len(w.replicas))[:(len(w.replicas)-1)/2]
	var jump func()
	jump = func() {
		if load.pace == 0 {
			return
		}
		r := w.replicas[pick(w.random, wrong...)]
		r.clockError = pick[time.Duration](w.random, -1, 1) * w.upTo(pick(w.random, 30*time.Millisecond, time.Second, 1000*time.Hour))
		w.tracef("the clock of %s is off by %v", r.name, r.clockError)
		w.after(w.while(), jump)
	}
	w.after(w.while(), jump)
	return load.finish
}
