package engine

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/members"
	"github.com/partitioned-paxos/ppaxos/internal/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// onSeal ends the replica's part in earlier epochs. From then on its logs grow only by copying from
// sealed peers, until the new epoch starts at the longest of them.
func (e *Engine) onSeal(h *wire.Header) error {
	id := e.identity
	if h.Nonce != e.nonce || id.Joining {
		return nil
	}
	e.reportDue.Store(true)
	if h.Flags&wire.FlagConfirm != 0 {
		if h.Epoch != id.Epoch || h.Token != id.SealToken || id.Confirmed {
			return nil
		}
		id.Confirmed, id.Formed = true, true
		return e.writeIdentity(id)
	}
	// A blank replica takes part only in a cluster's first forming: later it has lost its data.
	if first := h.Flags&wire.FlagFirst != 0; h.Epoch <= id.Epoch || first && id.Formed || !first && id.Epoch == 0 {
		return nil
	}
	defer e.pauseWorkers()()
	err := e.failure()
	if err == nil {
		err = e.syncAll()
	}
	if err == nil {
		id.Epoch, id.SealToken, id.Confirmed = h.Epoch, h.Token, false
		if h.Inst != 0 {
			id.ExclusionEpoch, id.ExcludedReplicas = h.Epoch, uint8(h.Inst)
		}
		err = e.writeIdentity(id)
	}
	if err != nil {
		e.fail(err) // Before the workers go on: the seal may be on disk.
		return err
	}
	e.enterEpoch()
	e.events.Inc(sealed)
	e.log.Info("sealed", zap.Uint32("epoch", id.Epoch))
	return nil
}

// followPeer acts on what a peer's report says about this replica's membership.
func (e *Engine) followPeer(h *wire.Header, report *wire.ReportBody) error {
	id := e.identity
	leftOut := report.Exclusion.Epoch > id.ExclusionEpoch && members.Set(report.Exclusion.Replicas).Has(int(e.id))
	// Only an answer to this boot is known to be later than whatever the replica forgot.
	newer := id.Joining && h.Token == e.nonce && report.Formed && !report.Joining && h.Epoch > id.Epoch
	if !newer && (!leftOut || id.Epoch == 0) {
		return nil
	}
	defer e.pauseWorkers()()
	var err error
	if id.Epoch != 0 {
		e.log.Warn("the cluster re-formed without this replica; discarding its data and joining")
		e.events.Inc(wiped)
		err = e.startEmpty(true)
	} else {
		id.Epoch, id.Formed = h.Epoch, true
		id.ExclusionEpoch, id.ExcludedReplicas = report.Exclusion.Epoch, report.Exclusion.Replicas
		if err = e.writeIdentity(id); err == nil {
			e.enterEpoch()
			e.log.Info("joining", zap.Uint32("epoch", id.Epoch))
		}
	}
	e.failOn(err) // Before the workers go on.
	return err
}

// joinTargets has, for each log, a position past everything chosen before this boot. Once that is
// fsynced, no report of the replica's former life claims more than it holds.
type joinTargets struct {
	answered []members.Set
	targets  []uint64
}

func (e *Engine) pursueJoin(out *packet.Outbox) error {
	if !e.identity.Joining || e.epoch == 0 {
		return nil
	}
	if e.control.join == nil {
		e.control.join = &joinTargets{answered: make([]members.Set, len(e.shards)), targets: make([]uint64, len(e.shards))}
	}
	join, reached := e.control.join, true
	for i, s := range e.shards {
		if join.answered[i].Count() < e.members.AcceptorQuorum() {
			h := e.header(wire.Prepare, i)
			h.Token, reached = e.nonce, false
			out.AddAll(e.members.AcceptorNodes, h.Build(out))
		}
		reached = reached && s.durable.Load() >= join.targets[i]
	}
	if !reached {
		return nil
	}
	id := e.identity
	id.Joining = false
	if err := e.writeIdentity(id); err != nil {
		return err
	}
	e.control.join = nil
	e.events.Inc(joined)
	e.log.Info("caught up; this replica counts again")
	return nil
}

func (e *Engine) onJoinProbe(h *wire.Header) {
	join := e.control.join
	if join == nil || h.Token != e.nonce || h.Epoch != e.epoch || join.answered[h.Log].Count() >= e.members.AcceptorQuorum() {
		return
	}
	join.answered[h.Log] = join.answered[h.Log].With(int(h.Sender))
	join.targets[h.Log] = max(join.targets[h.Log], h.Top(e.config.RingSize))
	e.shards[h.Log].hearOf(join.targets[h.Log])
}
