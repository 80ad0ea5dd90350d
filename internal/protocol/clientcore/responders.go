package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
)

// responders picks the replica that answers a value. Taking the prompt ones in turn spreads the
// work, and holds the load to what the slowest of them can apply.
type responders struct {
	count  int
	prompt members.Set
	turn   int
	// The others are asked as well for the value trialSeq, and count as prompt if they answer it
	// before trialEnd. Nothing waits for them.
	trialSeq uint32
	trialEnd time.Duration
}

func (r *responders) all() members.Set { return members.All(r.count) }

func (r *responders) choose() members.Set {
	if r.prompt == 0 {
		return r.all()
	}
	for !r.prompt.Has(r.turn) {
		r.rotate()
	}
	return members.Set(0).With(r.turn)
}

// rotate passes the turn on. It does so for each burst, so that the replies form a burst too.
func (r *responders) rotate() {
	if r.turn++; r.turn == r.count {
		r.turn = 0
	}
}

// onTrial returns the silent replicas if it is time to try them again.
func (r *responders) onTrial(now time.Duration, seq uint32, retryDelay time.Duration) members.Set {
	silent := r.all() &^ r.prompt
	if silent == 0 || now < r.trialEnd {
		return 0
	}
	// The margin keeps out a replica that would soon miss the retry delay again.
	r.trialSeq, r.trialEnd = seq, now+retryDelay*3/4
	return silent
}

// heard notes a replica's answer, which is the first if no other replica gave it earlier.
func (r *responders) heard(now time.Duration, replica int, seq uint32, first bool) {
	if first || seq == r.trialSeq && now < r.trialEnd {
		r.prompt = r.prompt.With(replica)
	}
}

// respondersByLog holds the responders of every session.
type respondersByLog []responders

func newResponders(logs, replicas int) respondersByLog {
	all := make(respondersByLog, logs)
	for log := range all {
		all[log].count = replicas
	}
	return all
}

// doubt stops relying on replicas in every log, so that a dead one costs one retry delay in all.
func (all respondersByLog) doubt(replicas members.Set) {
	for log := range all {
		all[log].prompt &^= replicas
	}
}
