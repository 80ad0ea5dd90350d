package coordinator

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// voidLasts is how long, in failure timeouts, the reports of a boot that lost its disk are refused.
const voidLasts = 25

// replicaTable has each replica's latest report. Standbys keep it too.
type replicaTable struct {
	env    *env
	states []replicaState
}

type replicaState struct {
	wire.ReportBody
	freshUntil   uint64
	epoch, nonce uint32
	// voidNonce is the boot that lost its disk. Its reports may still be in flight.
	voidNonce uint32
	voidUntil uint64
}

func newReplicaTable(e *env) *replicaTable {
	return &replicaTable{env: e, states: make([]replicaState, len(e.members.Replicas))}
}

// void reports whether a Report comes from a boot whose data is gone.
func (t *replicaTable) void(h *wire.Header) bool {
	r := &t.states[h.Sender]
	return h.Nonce == r.voidNonce && t.env.beat < r.voidUntil
}

// take stores a Report, unless it is malformed. Opened says that it is the first to call its epoch open.
func (t *replicaTable) take(h *wire.Header, body []byte) (opened, ok bool) {
	r := &t.states[h.Sender]
	wasOpen := r.Open && r.epoch == h.Epoch
	if !r.Get(body, t.env.members.Logs) {
		return false, false
	}
	if r.Joining && h.Nonce != r.nonce {
		r.voidNonce, r.voidUntil = r.nonce, t.env.after(voidLasts)
	}
	r.freshUntil, r.epoch, r.nonce = t.env.after(answerLasts), h.Epoch, h.Nonce
	return r.Open && !wasOpen, true
}

func (t *replicaTable) up(id int) bool { return t.env.beat < t.states[id].freshUntil }

// counts reports whether a replica's data can be relied on in the current epoch.
func (t *replicaTable) counts(id int) bool {
	r := &t.states[id]
	return t.up(id) && !r.Joining && r.Confirmed && r.epoch == t.env.epoch
}

func (t *replicaTable) majorityHeard() bool {
	return those(len(t.states), t.up).Count() >= t.env.members.ReplicaQuorum()
}

func (t *replicaTable) majorityCounts() bool {
	return those(len(t.states), t.counts).Count() >= t.env.members.ReplicaQuorum()
}

// durable returns the position in a log that quorum of the replicas have fsynced.
func (t *replicaTable) durable(log uint16, quorum int) (uint64, bool) {
	var buffer [cluster.MaxReplicas]uint64
	positions := buffer[:0]
	for id := range t.states {
		if t.counts(id) {
			positions = append(positions, t.states[id].Logs[log].Durable)
		}
	}
	return members.ReachedBy(positions, quorum)
}

// missing returns the replicas that are silent or whose data is gone or void.
func (t *replicaTable) missing() members.Set {
	var exclusion wire.Exclusion
	for id := range t.states {
		if r := &t.states[id]; r.Exclusion.Epoch > exclusion.Epoch {
			exclusion = r.Exclusion
		}
	}
	formed := t.everFormed()
	return those(len(t.states), func(id int) bool {
		r := &t.states[id]
		leftOut := members.Set(exclusion.Replicas).Has(id) && r.Exclusion.Epoch < exclusion.Epoch
		return !t.up(id) || r.Joining || leftOut || formed && r.epoch == 0
	})
}

// sealedFor reports whether the replicas have confirmed an attempt at an epoch that has yet to start.
func (t *replicaTable) sealedFor(epoch uint32) bool {
	return slices.ContainsFunc(t.states, func(r replicaState) bool { return r.epoch == epoch && r.Confirmed && !r.Open })
}

// allOpen reports whether every replica that is not missing has found its epoch open.
func (t *replicaTable) allOpen() bool {
	return those(len(t.states), func(id int) bool { return !t.states[id].Open })&^t.missing() == 0
}

// holdNothingAlone reports whether some replicas all say that they lost their data, and have applied
// nothing since that one of the others lacks.
func (t *replicaTable) holdNothingAlone(suspects members.Set) bool {
	others := members.All(len(t.states)) &^ suspects
	for id := range t.states {
		r := &t.states[id]
		if !suspects.Has(id) {
			continue
		}
		if !t.up(id) || !r.Joining || r.KeepsStores {
			return false
		}
		for log, own := range r.Logs {
			if those(len(t.states), func(other int) bool { return others.Has(other) && t.states[other].Logs[log].Applied >= own.Applied }) == 0 {
				return false
			}
		}
	}
	return true
}

func (t *replicaTable) everFormed() bool {
	return slices.ContainsFunc(t.states, func(r replicaState) bool { return r.Formed })
}

func (t *replicaTable) names(set members.Set) []string {
	return namesIn(set, t.env.members.ReplicaNames)
}
