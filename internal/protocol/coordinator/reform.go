package coordinator

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// epochOrigin is the time from which forced epochs count seconds.
var epochOrigin = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// reformer notices when an epoch cannot go on, and makes attempts at the next.
type reformer struct {
	env      *env
	replicas *replicaTable
	logs     logDrivers
	reforming
}

// reforming is the work towards one new epoch.
type reforming struct {
	// lostAfter is the last question asked before a majority of acceptors looked lost, or 0.
	lostAfter uint64
	needed    bool
	// without is the replicas that an operator has given up.
	without members.Set
	// leastEpoch is the lowest epoch to form without them.
	leastEpoch uint32
	// announced is the missing replicas that the log last named.
	announced members.Set
	attempt   *attempt
}

func (r *reformer) forget() { r.reforming = reforming{} }

// onOpened starts the judgement afresh when a replica finds its epoch open: acceptors that looked
// lost until now may only have been waiting for their Admit.
func (r *reformer) onOpened() { r.attempt, r.lostAfter = nil, 0 }

func (r *reformer) drive(out *packet.Outbox) {
	if a := r.attempt; a != nil && (a.spoiled() || r.replicas.missing()&r.without&^a.without != 0) {
		r.attempt = nil
	}
	if r.attempt == nil {
		if r.needed = r.epochLost(); !r.needed {
			return
		}
		if missing := r.replicas.missing() &^ r.without; missing != 0 {
			if missing != r.announced && r.env.epoch > 0 {
				r.env.log.Warn(r.waitingFor())
			}
			r.announced = missing
			return
		}
		r.attempt = beginAttempt(r.env, r.replicas, max(r.env.epoch+1, r.leastEpoch))
	}
	a := r.attempt
	if !a.advance(out) || !r.logs.hearsAcceptors() {
		return
	}
	invariant.Check(a.epoch == r.env.epoch, "an epoch starts only once the replicas are in it")
	for i, log := range r.logs {
		log.startAt(a.ends[i], out)
	}
	r.forget()
	r.env.events.Inc(reformed)
	r.env.log.Info("formed", zap.Uint32("epoch", a.epoch))
}

// epochLost reports whether some log has no majority of acceptors left. Silence is no evidence: a
// silent acceptor may hold the only copy of an acknowledged write. Each lost acceptor must say so
// twice, so that all of them were lost at one moment.
func (r *reformer) epochLost() bool {
	count := len(r.env.members.Acceptors)
	spare, suspected := count-r.env.members.AcceptorQuorum(), false
	for _, log := range r.logs {
		lost := those(count, log.lost)
		again := those(count, func(id int) bool { return r.lostAfter != 0 && log.acceptors.states[id].token > r.lostAfter })
		if (lost & again).Count() > spare {
			return true
		}
		suspected = suspected || lost.Count() > spare
	}
	switch {
	case !suspected:
		r.forget()
	case r.lostAfter == 0:
		r.lostAfter = r.env.token
	}
	return false
}

// giveUp takes an operator's order to go on without some replicas.
func (r *reformer) giveUp(without members.Set, at time.Time) error {
	switch missing := r.replicas.missing(); {
	case !r.needed || missing == 0:
		return errors.New("the cluster is not waiting for a replica in order to re-form")
	case without != missing:
		return fmt.Errorf("name exactly the missing replicas: %s", strings.Join(r.replicas.names(missing), ", "))
	case without == members.All(len(r.env.members.Replicas)):
		return errors.New("no replica with data is left; restore a backup into a new cluster")
	}
	r.without, r.leastEpoch = without, uint32(max(0, at.Sub(epochOrigin)/time.Second))
	return nil
}

// waitingFor says where re-forming stands, while it is needed.
func (r *reformer) waitingFor() string {
	missing := strings.Join(r.replicas.names(r.replicas.missing()&^r.without), ", ")
	switch {
	case missing == "":
		return "forming a new epoch"
	case !r.replicas.everFormed():
		return "the cluster forms once every replica is up; waiting for " + missing
	}
	return "a majority of the acceptors lost their memory, and re-forming needs every replica's data; waiting for " +
		missing + " (`ppaxos reform --without` gives that data up)"
}
