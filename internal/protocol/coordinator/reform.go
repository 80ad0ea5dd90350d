package coordinator

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// ErrStandby is returned for a request that only the active coordinator can carry out.
var ErrStandby = errors.New("this coordinator is a standby")

// epochOrigin is the time from which forced epochs count seconds.
var epochOrigin = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// reforming is the work towards a new epoch.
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

// attempt is one try at forming one epoch. Every replica must take its token, so no other
// coordinator can form the same epoch.
type attempt struct {
	epoch, token uint32
	first        bool
	without      members.Set
	nonces       [cluster.MaxReplicas]uint32
	allSealed    bool
	// ends holds each log's longest prefix, once every replica has confirmed.
	ends []uint64
}

func (c *Coordinator) driveReform(out *packet.Outbox) {
	r := &c.reform
	if r.attempt != nil && c.spoiled(r.attempt) {
		r.attempt = nil
	}
	if r.attempt == nil {
		if r.needed = c.epochLost(); !r.needed {
			return
		}
		if missing := c.missing() &^ r.without; missing != 0 {
			if missing != r.announced && c.epoch > 0 {
				c.log.Warn(c.waitingFor())
			}
			r.announced = missing
			return
		}
		c.beginAttempt()
	}
	c.advance(r.attempt, out)
}

// epochLost reports whether some log has no majority of acceptors left. Silence is no evidence: a
// silent acceptor may hold the only copy of an acknowledged write. Each lost acceptor must say so
// twice, so that all of them were lost at one moment.
func (c *Coordinator) epochLost() bool {
	r, spare := &c.reform, len(c.members.Acceptors)-c.members.AcceptorQuorum()
	suspected := false
	for i := range c.logs {
		log := &c.logs[i]
		lost, lostAgain := 0, 0
		for k := range log.acceptors {
			a := &log.acceptors[k]
			exhausted := c.votes(a) && log.term.phase == idle && a.promise.Leader() >= wire.MaxLeaderRound
			if exhausted || c.unadmitted(a) && !log.admissible(k) {
				lost++
				if r.lostAfter != 0 && a.token > r.lostAfter {
					lostAgain++
				}
			}
		}
		if lostAgain > spare {
			return true
		}
		suspected = suspected || lost > spare
	}
	switch {
	case !suspected:
		*r = reforming{}
	case r.lostAfter == 0:
		r.lostAfter = c.token
	}
	return false
}

// missing returns the replicas that are silent or whose data is gone or void.
func (c *Coordinator) missing() (missing members.Set) {
	var exclusion wire.Exclusion
	for i := range c.replicas {
		if r := &c.replicas[i]; r.Exclusion.Epoch > exclusion.Epoch {
			exclusion = r.Exclusion
		}
	}
	formed := c.everFormed()
	for i := range c.replicas {
		r := &c.replicas[i]
		leftOut := members.Set(exclusion.Replicas).Has(i) && r.Exclusion.Epoch < exclusion.Epoch
		if c.beat >= r.freshUntil || r.Joining || leftOut || formed && r.epoch == 0 {
			missing = missing.With(i)
		}
	}
	return missing
}

func (c *Coordinator) everFormed() bool {
	return slices.ContainsFunc(c.replicas, func(r replicaState) bool { return r.Formed })
}

func (c *Coordinator) beginAttempt() {
	// A replica that came back after the operator's command is not given up.
	a := &attempt{epoch: max(c.epoch+1, c.reform.leastEpoch), token: c.random.Uint32(), first: !c.everFormed(), without: c.missing()}
	for i := range c.replicas {
		a.nonces[i] = c.replicas[i].nonce
	}
	// The coordinator's own epoch rises only once a replica has sealed: until then it can give up.
	c.reform.attempt = a
	c.events.Inc(reformStarted)
	c.log.Info("forming a new epoch", zap.Uint32("epoch", a.epoch), zap.Strings("without", c.replicaNames(a.without)))
}

// spoiled reports whether an attempt can no longer finish.
func (c *Coordinator) spoiled(a *attempt) bool {
	if c.epoch > a.epoch || c.missing()&c.reform.without&^a.without != 0 {
		return true
	}
	for i := range c.replicas {
		r := &c.replicas[i]
		rivalSealed := r.epoch == a.epoch && r.SealToken != a.token
		refuses := r.epoch < a.epoch && a.first && r.Formed
		if !a.without.Has(i) && (r.nonce != a.nonces[i] || r.Joining || rivalSealed || refuses) {
			return true
		}
	}
	return false
}

func (c *Coordinator) advance(a *attempt, out *packet.Outbox) {
	if !a.allSealed && c.seal(a, out) {
		a.allSealed = true
	}
	// The second round shows that no replica lost its seal, with its disk, before the last one sealed.
	if a.allSealed && a.ends == nil && c.seal(a, out) {
		a.ends = make([]uint64, len(c.logs))
		for i := range c.replicas {
			for log := 0; log < len(a.ends) && !a.without.Has(i); log++ {
				a.ends[log] = max(a.ends[log], c.replicas[i].Logs[log].Applied)
			}
		}
	}
	if a.ends == nil || !c.hearsAcceptors() {
		return
	}
	quorum := min(c.members.ReplicaQuorum(), len(c.replicas)-a.without.Count())
	for i := range c.logs {
		if durable, ok := c.durable(&c.logs[i], quorum); !ok || durable < a.ends[i] {
			return
		}
	}
	// Nothing has been voted in this epoch, so round 0 needs no Phase 1.
	for i := range c.logs {
		log := &c.logs[i]
		log.trim, log.term = a.ends[i], term{}
		c.noteWaiting(log)
		c.own(log)
		c.resend(log, out)
	}
	c.reform = reforming{}
	c.events.Inc(reformed)
	c.log.Info("formed", zap.Uint32("epoch", a.epoch))
}

// seal sends the current round of Seals to the replicas that have not answered it, and reports
// whether all have.
func (c *Coordinator) seal(a *attempt, out *packet.Outbox) (done bool) {
	h := c.header(wire.Seal, 0)
	h.Epoch, h.Token = a.epoch, a.token
	if a.first {
		h.Flags |= wire.FlagFirst
	}
	if a.allSealed {
		h.Flags |= wire.FlagConfirm
	}
	done = true
	for i := range c.replicas {
		r := &c.replicas[i]
		answered := r.epoch == a.epoch && r.SealToken == a.token && (r.Confirmed || !a.allSealed)
		if !a.without.Has(i) && !answered {
			terms := wire.SealTerms{LeftOut: uint8(a.without)}
			if r.Open {
				terms.OpenEpoch = r.epoch
			}
			h.SetSealTerms(terms)
			h.Nonce, done = a.nonces[i], false
			out.Add(c.members.Replicas[i], h.Build(out))
		}
	}
	return done
}

// ReformWithout lets a waiting cluster re-form without the named replicas, which must be exactly the
// missing ones. Writes that only they hold are lost. They may have reached epochs that nobody else
// knows of, so the new epoch's number comes from the time of the command: the latest command wins.
func (c *Coordinator) ReformWithout(replicas []string, at time.Time) error {
	var without members.Set
	for _, name := range replicas {
		id := slices.Index(c.members.ReplicaNames, name)
		if id < 0 {
			return fmt.Errorf("the cluster has no replica named %q", name)
		}
		without = without.With(id)
	}
	switch missing := c.missing(); {
	case !c.active:
		return ErrStandby
	case !c.reform.needed || missing == 0:
		return errors.New("the cluster is not waiting for a replica in order to re-form")
	case without != missing:
		return fmt.Errorf("name exactly the missing replicas: %s", strings.Join(c.replicaNames(missing), ", "))
	case without == members.All(len(c.replicas)):
		return errors.New("no replica with data is left; restore a backup into a new cluster")
	}
	c.reform.without, c.reform.leastEpoch = without, uint32(max(0, at.Sub(epochOrigin)/time.Second))
	return nil
}

func (c *Coordinator) replicaNames(set members.Set) (names []string) {
	for i, name := range c.members.ReplicaNames {
		if set.Has(i) {
			names = append(names, name)
		}
	}
	return names
}
