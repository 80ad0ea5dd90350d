package engine

import (
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// membership is the replica's place in the cluster: which epoch it is in, and whether it counts there.
type membership struct {
	node    *node
	stores  *storeSet
	workers workers
	// join is nil unless the replica is catching up in order to count again.
	join *joinTargets
	// openPeers is those that have reported Open in this epoch.
	openPeers members.Set
	origins   origins
	// joins counts those of this boot, so that each has a token of its own.
	joins uint32
	// beatsAlone counts the heartbeats since a peer was last heard in this replica's epoch.
	beatsAlone int64
}

// refuseIfBlank is called on evidence that the cluster has formed.
func (m *membership) refuseIfBlank() error {
	if m.stores.identity().Epoch != 0 || m.stores.identity().Joining {
		return nil
	}
	return fmt.Errorf("replica %s: %w: the cluster has formed, but %s holds no part in it; mount its data, "+
		"or start with --join to rebuild the replica from its peers",
		m.node.name, ErrMissing, m.node.config.Replicas[m.node.id].DataDir)
}

// onSeal ends the replica's part in earlier epochs. From then on its logs grow only by copying from
// sealed peers, until the new epoch starts at the longest of them.
func (m *membership) onSeal(h *wire.Header) error {
	id := m.stores.identity()
	if h.Nonce != m.node.nonce || m.node.joining() {
		return nil
	}
	m.node.reportDue.Store(true)
	first, terms := h.Flags&wire.FlagFirst != 0, h.SealTerms()
	switch {
	case h.Flags&wire.FlagConfirm != 0:
		if h.Epoch != id.Epoch || h.Token != id.SealToken || id.Confirmed {
			return nil
		}
		id.Confirmed, id.Formed, id.KeepBelow = true, true, 0
	case h.Epoch <= id.Epoch, first && id.Formed:
		return nil
	case !first && id.Epoch == 0:
		return nil // A blank replica takes part only in a cluster's first forming: later it has lost its data.
	case !m.origins.agree(m.node, members.Set(terms.LeftOut)):
		return nil
	case id.Open && terms.OpenEpoch != id.Epoch:
		return nil // Its sender may have taken acceptors that were not yet admitted for lost.
	default:
		id.Epoch, id.SealToken, id.Confirmed, id.Open, id.AllOpen = h.Epoch, h.Token, false, false, false
		if terms.LeftOut != 0 {
			id.ExclusionEpoch, id.ExcludedReplicas = h.Epoch, terms.LeftOut
		}
		m.node.events.Inc(sealed)
		m.node.logger.Info("sealing", zap.Uint32("epoch", id.Epoch))
	}
	return m.changeEpoch(id)
}

// changeEpoch stores a new place in the cluster, with everything applied so far.
func (m *membership) changeEpoch(id identity) error {
	defer m.workers.pause()()
	err := m.node.failure()
	if err == nil {
		err = m.stores.syncAll()
	}
	if err == nil {
		err = m.stores.writeIdentity(id)
	}
	if err != nil {
		m.node.fail(err) // Before the workers go on: the new identity may be on disk.
		return err
	}
	m.stores.enterEpoch()
	return nil
}

// noteOpen stores that the epoch is open, and later that it is so on every replica that it has.
func (m *membership) noteOpen(admitted bool) error {
	id, open := m.stores.identity(), m.openPeers.With(int(m.node.id))
	if id.ExclusionEpoch == id.Epoch {
		open |= members.Set(id.ExcludedReplicas)
	}
	id.Open = id.Open || admitted
	id.AllOpen = id.AllOpen || id.Open && open == members.All(len(m.node.members.Replicas))
	if m.node.epoch == 0 || id.Open == m.stores.identity().Open && id.AllOpen == m.stores.identity().AllOpen {
		return nil
	}
	return m.stores.writeIdentity(id)
}

// followPeer acts on what a peer's report says about this replica's membership.
func (m *membership) followPeer(h *wire.Header, report *wire.ReportBody) error {
	id := m.stores.identity()
	leftOut := report.Exclusion.Epoch > id.ExclusionEpoch && members.Set(report.Exclusion.Replicas).Has(int(m.node.id))
	// Only an answer to this boot is known to be later than whatever the replica forgot.
	newer := m.node.joining() && h.Token == m.node.nonce && report.Confirmed && !report.Joining && h.Epoch > id.Epoch
	// An epoch is confirmed once all its replicas have sealed, and open once all have confirmed.
	forgotSeal := report.Confirmed && (h.Epoch > id.Epoch || h.Epoch == id.Epoch && report.Open && !id.Confirmed)
	// While others are in its epoch, it is the peer whose files are from elsewhere.
	forgotSeal = forgotSeal && m.beatsAlone > peerLasts*int64(m.node.config.FailureTimeout/m.node.config.Heartbeat)
	switch {
	case id.Epoch != 0 && (newer || leftOut):
		m.node.logger.Warn("the cluster re-formed without this replica; discarding its data and joining")
		m.node.events.Inc(wiped)
		return m.startAgain(id.Damage)
	case id.Epoch != 0 && !m.node.joining() && forgotSeal:
		reason := fmt.Sprintf("%s was put back to an earlier state: it lacks epoch %d, which this replica helped to form",
			m.stores.storage.Where(IdentityFile, 0), h.Epoch)
		m.node.noteDamage(reason)
		return m.startAgain(reason)
	case newer:
		id.Epoch, id.Confirmed, id.Formed = h.Epoch, true, true
		id.ExclusionEpoch, id.ExcludedReplicas = report.Exclusion.Epoch, report.Exclusion.Replicas
		m.node.logger.Info("joining", zap.Uint32("epoch", id.Epoch))
		return m.changeEpoch(id)
	}
	return nil
}

func (m *membership) startAgain(damage string) error {
	defer m.workers.pause()()
	if aside := m.node.aside.Load(); aside != nil {
		damage = *aside
	}
	err := m.stores.startEmpty(identity{Joining: true, Damage: damage})
	m.node.fail(err) // Before the workers go on.
	return err
}

// joinTargets has, for each log, a position past everything chosen before the join began. Once that is
// fsynced, no report of the replica's former life claims more than it holds.
type joinTargets struct {
	token    uint32
	answered []members.Set
	targets  []uint64
}

func (m *membership) pursueJoin(out *packet.Outbox) error {
	if !m.stores.identity().Joining || m.node.epoch == 0 || m.node.halted() {
		return nil
	}
	if m.join == nil {
		m.joins++
		logs := len(m.stores.logs)
		m.join = &joinTargets{token: m.node.nonce + m.joins, answered: make([]members.Set, logs), targets: make([]uint64, logs)}
	}
	join, known := m.join, true
	for i := range m.stores.logs {
		if join.answered[i].Count() < m.node.members.AcceptorQuorum() {
			h := m.node.header(wire.Prepare, i)
			h.Token, known = join.token, false
			out.AddAll(m.node.members.AcceptorNodes, h.Build(out))
		}
	}
	if !known || !m.caughtUp() || m.node.dispute.Load() != nil {
		return nil
	}
	id := m.stores.identity()
	wasDamaged := id.Damage != ""
	id.Joining, id.Open = false, true // A majority has answered in this epoch.
	id.Damage, id.KeepBelow = "", 0
	if err := m.stores.writeIdentity(id); err != nil {
		return err
	}
	m.join = nil
	m.stores.prune()
	if wasDamaged {
		m.node.events.Inc(repaired)
	}
	m.node.events.Inc(joined)
	m.node.logger.Info("caught up; this replica counts again")
	return nil
}

// caughtUp reports whether the replica has fsynced all that could be applied when its join began. A log
// that waits for another counts as that, once no log below its target can move: what it waits for had
// not been chosen then. It may never be, while the windows are full because this replica does not count.
func (m *membership) caughtUp() bool {
	short := func(l *replicaLog) bool { return l.progress.durable.Load() < m.join.targets[l.index] }
	unsynced := func(l *replicaLog) bool { return short(l) && l.progress.durable.Load() < l.progress.applied.Load() }
	switch logs := m.stores.logs; {
	case !slices.ContainsFunc(logs, short):
		return true
	case slices.ContainsFunc(logs, unsynced):
		return false
	}
	defer m.workers.pause()()
	return !m.node.halted() && !slices.ContainsFunc(m.stores.logs, func(l *replicaLog) bool {
		return unsynced(l) || short(l) && !m.stores.extra.blocked(l)
	})
}

func (m *membership) onJoinProbe(h *wire.Header) {
	join := m.join
	if join == nil || h.Token != join.token || h.Epoch != m.node.epoch || join.answered[h.Log].Count() >= m.node.members.AcceptorQuorum() {
		return
	}
	join.answered[h.Log] = join.answered[h.Log].With(int(h.Sender))
	join.targets[h.Log] = max(join.targets[h.Log], h.Top(m.node.config.RingSize))
	m.stores.logs[h.Log].hearOf(join.targets[h.Log])
}
