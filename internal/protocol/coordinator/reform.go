package coordinator

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// survivorGrace, in failure timeouts, is the wait for a silent acceptor when an interrupted attempt has
// left it unknown whether anything rests on its votes. It outlasts a restarted acceptor's own wait.
const survivorGrace = 100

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
	// silentUntil is the beat until which to wait for silent acceptors, or 0 before re-forming is needed.
	silentUntil uint64
	// without is the replicas that an operator has given up, and withoutAcceptors the acceptors.
	without, withoutAcceptors members.Set
	// leastEpoch is the lowest epoch to form without those replicas.
	leastEpoch uint32
	// announced is what the log last said about the wait.
	announced string
	attempt   *attempt
	// salvages has one for each log, once the attempt has brought the replicas to the logs' ends.
	salvages []*salvage
}

func (r *reformer) forget() {
	r.dropAttempt()
	r.reforming = reforming{}
}

func (r *reformer) dropAttempt() {
	r.attempt, r.salvages = nil, nil
	for _, log := range r.logs {
		if log.term.phase == forming {
			log.term = term{}
		}
	}
}

// standBy keeps only an attempt that every replica has sealed for. No other coordinator can finish
// that, so taking it up again saves an epoch.
func (r *reformer) standBy() {
	if r.attempt == nil || !r.attempt.allSealed || r.spoiled() {
		r.forget()
	}
}

// onOpened starts the judgement afresh when a replica finds its epoch open: acceptors that looked
// lost until now may only have been waiting for their Admit.
func (r *reformer) onOpened() {
	r.dropAttempt()
	r.lostAfter = 0
}

func (r *reformer) onSlotState(h *wire.Header, value []byte, out *packet.Outbox) {
	if r.salvages != nil {
		r.salvages[h.Log].onSlotState(h, value, out)
	}
}

func (r *reformer) spoiled() bool {
	a := r.attempt
	return a.spoiled() || r.replicas.missing()&r.without&^a.without != 0 || slices.ContainsFunc(r.salvages, (*salvage).spoiled)
}

func (r *reformer) drive(out *packet.Outbox) {
	if r.attempt != nil && r.spoiled() {
		r.dropAttempt()
	}
	if r.attempt == nil && !r.begin() {
		return
	}
	a := r.attempt
	if !a.advance(out) || !r.logs.hearsAcceptors() || !a.first && !r.salvageAll(out) {
		return
	}
	invariant.Check(a.epoch == r.env.epoch, "an epoch starts only once the replicas are in it")
	for i, log := range r.logs {
		top := a.ends[i]
		if r.salvages != nil {
			top += uint64(len(r.salvages[i].values))
		}
		if top == a.ends[i] {
			log.beginEpoch(top)
		}
		log.ownRoundZero(top, out)
	}
	r.forget()
	r.env.events.Inc(reformed)
	r.env.log.Info("formed", zap.Uint32("epoch", a.epoch))
}

// begin starts an attempt if one is needed and nobody has to be waited for.
func (r *reformer) begin() bool {
	if r.needed = r.epochLost(); !r.needed {
		return false
	}
	missing := r.replicas.missing() &^ r.without
	if missing != 0 || r.silentUntil == 0 {
		// The wait runs only once the replicas are there. A silent switch is likely on a missing one's host.
		r.silentUntil = max(r.silentUntil, r.env.after(survivorGrace))
	}
	if missing == 0 && r.replicas.allOpen() {
		r.silentUntil = math.MaxUint64 // They have replied without waiting for their disks.
	}
	if missing == 0 && r.awaitedAcceptors() == 0 {
		r.attempt = beginAttempt(r.env, r.replicas, max(r.env.epoch+1, r.leastEpoch))
	} else if why := r.waitingFor(); why != r.announced && r.env.epoch > 0 {
		r.announced = why
		r.env.log.Warn(why)
	}
	return r.attempt != nil
}

func (r *reformer) salvageAll(out *packet.Outbox) (done bool) {
	if r.awaitedAcceptors() != 0 {
		return false
	}
	for i := len(r.salvages); i < len(r.logs); i++ {
		r.salvages = append(r.salvages, newSalvage(r.env, r.logs[i], r.attempt.ends[i]))
	}
	done = true
	for _, s := range r.salvages {
		done = s.advance(out) && done
	}
	return done
}

// awaitedAcceptors returns the silent acceptors whose votes may be the only copy of acknowledged writes.
// Beside acceptors that keep no vote log, the replicas do not rely on votes to outlast a power loss.
func (r *reformer) awaitedAcceptors() (silent members.Set) {
	first := !r.replicas.everFormed() || r.attempt != nil && r.attempt.first
	if r.env.members.VolatileAcceptors || first || r.env.beat >= r.silentUntil {
		return 0
	}
	for i, log := range r.logs {
		if read := r.salvages != nil && r.salvages[i].read; !read && !log.acceptors.majoritySurvives() {
			silent |= log.acceptors.silent()
		}
	}
	return silent &^ r.withoutAcceptors
}

// epochLost reports whether some log has no majority of acceptors left. Silence is no evidence: a
// silent acceptor may hold the only copy of an acknowledged write. Each lost acceptor must say so
// twice, so that all of them were lost at one moment.
func (r *reformer) epochLost() bool {
	count := len(r.env.members.Acceptors)
	spare, suspected := count-r.env.members.AcceptorQuorum(), false
	for _, log := range r.logs {
		lost, givenUp := those(count, log.lost), r.withoutAcceptors&log.acceptors.silent()
		again := those(count, func(id int) bool { return r.lostAfter != 0 && log.acceptors.states[id].token > r.lostAfter })
		if (lost&again | givenUp).Count() > spare {
			return true
		}
		suspected = suspected || (lost|givenUp).Count() > spare
	}
	switch {
	case !suspected:
		r.forget()
	case r.lostAfter == 0:
		r.lostAfter = r.env.token
	}
	return false
}

// giveUp takes an operator's order to go on without some replicas, some acceptors or both. Giving up
// a replica accepts the loss of writes, and so covers the silent acceptors too.
func (r *reformer) giveUp(replicas, acceptors members.Set, at time.Time) error {
	silent := r.logs[0].acceptors.silent()
	switch missing := r.replicas.missing(); {
	case acceptors != 0 && (silent == 0 || !r.needed && r.logs.majorityVotes()):
		return errors.New("the cluster is not waiting for an acceptor")
	case acceptors != 0 && acceptors != silent:
		return fmt.Errorf("name exactly the silent switches: %s", r.acceptorNames(silent))
	case acceptors != 0 && !r.logs.hearsAcceptors():
		return errors.New("a new epoch needs a majority of the acceptors: start the silent switches, on new hosts if need be")
	case acceptors != 0 && replicas == 0:
		r.withoutAcceptors = silent
		return nil
	case !r.needed || missing == 0:
		return errors.New("the cluster is not waiting for a replica in order to re-form")
	case replicas != missing:
		return fmt.Errorf("name exactly the missing replicas: %s", strings.Join(r.replicas.names(missing), ", "))
	case replicas == members.All(len(r.env.members.Replicas)):
		return errors.New("no replica with data is left; restore a backup into a new cluster")
	}
	r.without, r.withoutAcceptors, r.leastEpoch = replicas, silent, uint32(max(0, at.Sub(epochOrigin)/time.Second))
	return nil
}

func (r *reformer) acceptorNames(set members.Set) string {
	return strings.Join(namesIn(set, r.env.members.AcceptorNames), ", ")
}

// waitingFor says where re-forming stands, while it is needed. It advises a command that gives data up
// only for replicas that say themselves that theirs is gone: a silent node may be the only holder.
func (r *reformer) waitingFor() string {
	const lost = "a majority of the acceptors lost their memory, and re-forming needs "
	missing, acceptors := r.replicas.missing()&^r.without, r.awaitedAcceptors()
	names := r.replicas.names(missing)
	switch {
	case missing == 0 && acceptors == 0:
		return "forming a new epoch"
	case !r.replicas.everFormed():
		return "the cluster forms once every replica is up; waiting for " + strings.Join(names, ", ")
	case missing != 0 && acceptors == 0 && r.replicas.holdNothingAlone(r.replicas.missing()):
		return lost + "every replica's data; waiting for " + strings.Join(names, ", ") + ", whose data is gone and cannot be " +
			"rebuilt before then (`ppaxos reform --without " + strings.Join(r.replicas.names(r.replicas.missing()), ",") + "` goes on)"
	}
	return lost + "all the data that is left; waiting for " + strings.Join(append(names, namesIn(acceptors, r.env.members.AcceptorNames)...), ", ") +
		", which may hold the only copy of acknowledged writes (bring that back; if it is gone for good, read `ppaxos reform --help`)"
}
