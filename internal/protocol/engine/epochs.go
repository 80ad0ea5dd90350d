package engine

import (
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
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
	first, terms := h.Flags&wire.FlagFirst != 0, h.SealTerms()
	switch {
	case h.Flags&wire.FlagConfirm != 0:
		if h.Epoch != id.Epoch || h.Token != id.SealToken || id.Confirmed {
			return nil
		}
		id.Confirmed, id.Formed = true, true
	case h.Epoch <= id.Epoch, first && id.Formed:
		return nil
	case !first && id.Epoch == 0:
		return nil // A blank replica takes part only in a cluster's first forming: later it has lost its data.
	case id.Open && terms.OpenEpoch != id.Epoch:
		return nil // Its sender may have taken acceptors that were not yet admitted for lost.
	default:
		id.Epoch, id.SealToken, id.Confirmed, id.Open, id.AllOpen = h.Epoch, h.Token, false, false, false
		if terms.LeftOut != 0 {
			id.ExclusionEpoch, id.ExcludedReplicas = h.Epoch, terms.LeftOut
		}
		e.events.Inc(sealed)
		e.log.Info("sealing", zap.Uint32("epoch", id.Epoch))
	}
	return e.changeEpoch(id)
}

// changeEpoch stores a new place in the cluster, with everything applied so far.
func (e *Engine) changeEpoch(id identity) error {
	defer e.pauseWorkers()()
	err := e.failure()
	if err == nil {
		err = e.syncAll()
	}
	if err == nil {
		err = e.writeIdentity(id)
	}
	if err != nil {
		e.fail(err) // Before the workers go on: the new identity may be on disk.
		return err
	}
	e.enterEpoch()
	return nil
}

// noteOpen stores that the epoch is open, and later that it is so on every replica that it has.
func (e *Engine) noteOpen(admitted bool) error {
	id, open := e.identity, e.control.openPeers.With(int(e.id))
	if id.ExclusionEpoch == id.Epoch {
		open |= members.Set(id.ExcludedReplicas)
	}
	id.Open = id.Open || admitted
	id.AllOpen = id.AllOpen || id.Open && open == members.All(len(e.members.Replicas))
	if e.epoch == 0 || id.Open == e.identity.Open && id.AllOpen == e.identity.AllOpen {
		return nil
	}
	return e.writeIdentity(id)
}

// syncsBeforeReply reports whether only the replicas can carry a write through a power loss.
func (e *Engine) syncsBeforeReply() bool { return e.alwaysSync || !e.published.Load().AllOpen }

// followPeer acts on what a peer's report says about this replica's membership.
func (e *Engine) followPeer(h *wire.Header, report *wire.ReportBody) error {
	id := e.identity
	leftOut := report.Exclusion.Epoch > id.ExclusionEpoch && members.Set(report.Exclusion.Replicas).Has(int(e.id))
	// Only an answer to this boot is known to be later than whatever the replica forgot.
	newer := id.Joining && h.Token == e.nonce && report.Confirmed && !report.Joining && h.Epoch > id.Epoch
	switch {
	case id.Epoch != 0 && (newer || leftOut):
		e.log.Warn("the cluster re-formed without this replica; discarding its data and joining")
		e.events.Inc(wiped)
		defer e.pauseWorkers()()
		err := e.startEmpty(true)
		e.failOn(err) // Before the workers go on.
		return err
	case newer:
		id.Epoch, id.Confirmed, id.Formed = h.Epoch, true, true
		id.ExclusionEpoch, id.ExcludedReplicas = report.Exclusion.Epoch, report.Exclusion.Replicas
		e.log.Info("joining", zap.Uint32("epoch", id.Epoch))
		return e.changeEpoch(id)
	}
	return nil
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
	id.Joining, id.Open = false, true // A majority has answered in this epoch.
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
