package crosscheck

import (
	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// AtRest compares what the replicas read from their stores at their latest cuts. One goroutine at a
// time uses it.
type AtRest struct {
	self, quorum int
	// latest has no Sums for a replica whose result is unknown or void.
	latest [cluster.MaxReplicas]wire.ScrubResult
	// Dissenters has, for each log, the peers that differ while no majority decides. They outlast the
	// results that showed it, until a later comparison or the peer's rebuilding settles the matter.
	Dissenters []members.Set
}

// NewAtRest compares the logs of replica self among replicas of which quorum are a majority.
func NewAtRest(self, quorum, logs int) AtRest {
	return AtRest{self: self, quorum: quorum, Dissenters: make([]members.Set, logs)}
}

// Own returns this replica's latest result, or nil.
func (a *AtRest) Own() *wire.ScrubResult {
	if own := &a.latest[a.self]; len(own.Sums) > 0 {
		return own
	}
	return nil
}

// Void forgets a replica that has given up its data.
func (a *AtRest) Void(replica int) {
	a.latest[replica].Sums = a.latest[replica].Sums[:0]
	for log := range a.Dissenters {
		a.Dissenters[log] &^= 1 << replica
	}
}

// Hear takes a replica's result, this one's own too. It returns the logs in which a majority read
// something else than this replica did.
func (a *AtRest) Hear(replica int, result *wire.ScrubResult) (outvoted []int) {
	known := &a.latest[replica]
	known.Epoch, known.Position, known.Donors = result.Epoch, result.Position, result.Donors
	known.Sums = append(known.Sums[:0], result.Sums...)
	own := a.Own()
	for log := 0; own != nil && log < len(own.Sums); log++ {
		same, other := a.split(own, log, own.Sums[log])
		a.Dissenters[log] = a.Dissenters[log]&^same | other
		if a.isMajority(same) {
			a.Dissenters[log] = 0
		} else if a.majorityAmong(other, log) {
			outvoted = append(outvoted, log)
		}
	}
	return outvoted
}

// split returns the replicas that read sum at the cut of a result, and those that read something else.
func (a *AtRest) split(cut *wire.ScrubResult, log int, sum uint64) (same, other members.Set) {
	for replica := range a.latest {
		switch theirs := &a.latest[replica]; {
		case len(theirs.Sums) == 0 || theirs.Epoch != cut.Epoch || theirs.Position != cut.Position:
		case theirs.Sums[log] == sum:
			same = same.With(replica)
		default:
			other = other.With(replica)
		}
	}
	return same, other
}

func (a *AtRest) majorityAmong(replicas members.Set, log int) bool {
	for replica := range a.latest {
		if replicas.Has(replica) {
			if same, _ := a.split(&a.latest[replica], log, a.latest[replica].Sums[log]); a.isMajority(same) {
				return true
			}
		}
	}
	return false
}

// Awaited reports whether peers differ, with no majority, at a cut for which this replica has no result.
func (a *AtRest) Awaited() bool {
	for replica := range a.latest {
		result := &a.latest[replica]
		for log, sum := range result.Sums {
			same, other := a.split(result, log, sum)
			if other != 0 && !(same | other).Has(a.self) && !a.majorityAmong(same|other, log) {
				return true
			}
		}
	}
	return false
}

// isMajority counts opinions: a replica that copied its stores from another of the set only repeats that one.
func (a *AtRest) isMajority(replicas members.Set) bool {
	opinions := 0
	for replica := range a.latest {
		if replicas.Has(replica) && members.Set(a.latest[replica].Donors)&replicas == 0 {
			opinions++
		}
	}
	return opinions >= a.quorum
}

// Confirmed reports whether this replica read the same as a majority, or as all the replicas, in every log.
func (a *AtRest) Confirmed(replicas int) bool {
	own := a.Own()
	for log := 0; own != nil && log < len(own.Sums); log++ {
		if same, _ := a.split(own, log, own.Sums[log]); !a.isMajority(same) && same.Count() < replicas {
			return false
		}
	}
	return own != nil
}
