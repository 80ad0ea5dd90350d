package coordinator

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// attempt is one try at bringing the replicas into one new epoch. Every replica must take its token,
// so no other coordinator can form the same epoch.
type attempt struct {
	env      *env
	replicas *replicaTable

	epoch, token uint32
	first        bool
	without      members.Set
	nonces       [cluster.MaxReplicas]uint32
	allSealed    bool
	// ends holds each log's longest prefix, once every replica has confirmed.
	ends []uint64
}

// beginAttempt leaves the coordinator's own epoch as it is until a replica has sealed: until then it
// can give up.
func beginAttempt(e *env, replicas *replicaTable, epoch uint32) *attempt {
	// A replica that came back after the operator's command is not given up.
	a := &attempt{env: e, replicas: replicas, epoch: epoch, token: e.random.Uint32(), first: !replicas.everFormed(), without: replicas.missing()}
	for id := range replicas.states {
		a.nonces[id] = replicas.states[id].nonce
	}
	e.events.Inc(reformStarted)
	e.log.Info("forming a new epoch", zap.Uint32("epoch", a.epoch), zap.Strings("without", replicas.names(a.without)))
	return a
}

// spoiled reports whether the attempt can no longer finish.
func (a *attempt) spoiled() bool {
	if a.env.epoch > a.epoch {
		return true
	}
	for id := range a.replicas.states {
		r := &a.replicas.states[id]
		rivalSealed := r.epoch == a.epoch && r.SealToken != a.token
		refuses := r.epoch < a.epoch && a.first && r.Formed
		if !a.without.Has(id) && (r.nonce != a.nonces[id] || r.Joining || rivalSealed || refuses) {
			return true
		}
	}
	return false
}

// advance moves the attempt on, and reports whether a majority of the replicas have fsynced every log's end.
func (a *attempt) advance(out *packet.Outbox) bool {
	if !a.allSealed && a.seal(out) {
		a.allSealed = true
	}
	// The second round shows that no replica lost its seal, with its disk, before the last one sealed.
	if a.allSealed && a.ends == nil && a.seal(out) {
		a.ends = make([]uint64, a.env.members.Logs)
		for id := range a.replicas.states {
			for log := 0; log < len(a.ends) && !a.without.Has(id); log++ {
				a.ends[log] = max(a.ends[log], a.replicas.states[id].Logs[log].Applied)
			}
		}
	}
	quorum := min(a.env.members.ReplicaQuorum(), len(a.replicas.states)-a.without.Count())
	for log, end := range a.ends {
		if durable, ok := a.replicas.durable(uint16(log), quorum); !ok || durable < end {
			return false
		}
	}
	return a.ends != nil
}

// seal sends the current round of Seals to the replicas that have not answered it, and reports
// whether all have.
func (a *attempt) seal(out *packet.Outbox) (done bool) {
	h := a.env.header(wire.Seal, 0)
	h.Epoch, h.Token = a.epoch, a.token
	if a.first {
		h.Flags |= wire.FlagFirst
	}
	if a.allSealed {
		h.Flags |= wire.FlagConfirm
	}
	done = true
	for id := range a.replicas.states {
		r := &a.replicas.states[id]
		answered := r.epoch == a.epoch && r.SealToken == a.token && (r.Confirmed || !a.allSealed)
		if !a.without.Has(id) && !answered {
			terms := wire.SealTerms{LeftOut: uint8(a.without)}
			if r.Open {
				terms.OpenEpoch = r.epoch
			}
			h.SetSealTerms(terms)
			h.Nonce, done = a.nonces[id], false
			out.Add(a.env.members.Replicas[id], h.Build(out))
		}
	}
	return done
}
