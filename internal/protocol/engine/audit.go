package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/crosscheck"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// compareEvery is the time between two Digests to a peer, unless the heartbeat is longer. In a
	// dispute they go with every heartbeat.
	compareEvery = 50 * time.Millisecond
	// scrubEvery is the number of those intervals between two Scrubs.
	scrubEvery = 8
)

// auditor compares this replica with its peers, and acts on the verdicts. It belongs to the control loop.
type auditor struct {
	node   *node
	stores *storeSet
	repair *repair

	// running has an entry for each log.
	running []crosscheck.Running
	atRest  crosscheck.AtRest
	// seenDurable has, for each log, the most that each peer has reported as fsynced in this epoch.
	seenDurable [][cluster.MaxReplicas]uint64
	// comparing is the peers that are up and whose data counts.
	comparing members.Set

	compareAt time.Duration
	rounds    uint64
	heard     wire.ScrubResult
	scratch   []byte
}

func newAuditor(n *node, set *storeSet, repair *repair) auditor {
	a := auditor{node: n, stores: set, repair: repair, seenDurable: make([][cluster.MaxReplicas]uint64, len(set.logs))}
	a.atRest = crosscheck.NewAtRest(int(n.id), n.members.ReplicaQuorum(), len(set.logs))
	for _, l := range set.logs {
		a.running = append(a.running, crosscheck.NewRunning(&l.hash.history, n.members.ReplicaQuorum()))
	}
	return a
}

// restart follows a load or a new epoch. Only the disputes that the identity record has outlast those.
func (a *auditor) restart() {
	id := a.stores.identity()
	a.atRest.Void(int(a.node.id))
	clear(a.atRest.Dissenters)
	copy(a.atRest.Dissenters, id.DissentAtRest)
	clear(a.seenDurable)
	a.comparing = 0
	for i, l := range a.stores.logs {
		var dissenters members.Set
		if i < len(id.Dissent) {
			dissenters = id.Dissent[i]
		}
		a.running[i].Restart(l.progress.applied.Load(), dissenters)
		l.verdict.trimLimit = l.progress.durable.Load()
	}
	a.publish()
}

// onReport takes the report of a peer in this replica's epoch.
func (a *auditor) onReport(peer int, report *wire.ReportBody) {
	if report.Joining {
		return
	}
	a.comparing = a.comparing.With(peer)
	for i, log := range report.Logs {
		a.seenDurable[i][peer] = max(a.seenDurable[i][peer], log.Durable)
	}
}

// onJoining takes the report of a joining peer, in any epoch. Its dissent is void unless it still holds
// the data behind that: it may be the one that is right, and stand aside for another store.
func (a *auditor) onJoining(peer int, report *wire.ReportBody) {
	if a.forget(peer); report.Disputes {
		return
	}
	a.atRest.Void(peer)
	for i := range a.running {
		a.running[i].Void(peer)
	}
}

func (a *auditor) forget(peer int) { a.comparing &^= 1 << peer }

func (a *auditor) onDigest(h *wire.Header, body []byte) wire.Fault {
	first, peer := int(h.Log), int(h.Sender)
	if len(body)%wire.LogHashSize != 0 || first+len(body)/wire.LogHashSize > len(a.running) {
		return wire.BadBody
	}
	for log := first; len(body) > 0 && h.Epoch == a.node.epoch && !a.node.halted(); log++ {
		var claim wire.LogHash
		claim.Get(body)
		l := a.stores.logs[log]
		if a.running[log].Hear(peer, &claim) {
			a.repair.outvoted(fmt.Sprintf("%s differs from a majority of the replicas by position %d: "+
				"the state machine is not deterministic, or this host's memory or disk is faulty", l.name, claim.Position))
		} else if claim.SeenDurable > l.progress.durable.Load() && !a.node.joining() {
			a.repair.putBack(l, a.node.members.ReplicaNames[peer], claim.SeenDurable)
		}
		body = body[wire.LogHashSize:]
	}
	a.settle()
	return wire.OK
}

func (a *auditor) onScrub(h *wire.Header, body []byte) wire.Fault {
	if !a.heard.Get(h, body, len(a.running)) {
		return wire.BadBody
	}
	a.hearAtRest(int(h.Sender), &a.heard)
	return wire.OK
}

func (a *auditor) hearAtRest(replica int, result *wire.ScrubResult) {
	if a.node.halted() {
		return
	}
	if outvoted := a.atRest.Hear(replica, result); len(outvoted) > 0 {
		a.repair.outvoted(fmt.Sprintf("%s holds other data than a majority of the replicas", a.stores.where(outvoted[0])))
	} else if id := a.stores.identity(); id.Donors != 0 && a.atRest.Confirmed(len(a.node.members.Replicas)) {
		id.Donors = 0
		a.node.fail(a.stores.writeIdentity(id))
	}
	a.settle()
}

// beat sends the comparisons that are due.
func (a *auditor) beat(now time.Duration, out *packet.Outbox) {
	if own := a.node.scrubbed.Swap(nil); own != nil && own.generation == slices.Max(a.stores.identity().Generations) {
		own.Donors = uint8(a.stores.identity().Donors)
		a.hearAtRest(int(a.node.id), &own.ScrubResult)
		a.compareAt, a.rounds = 0, 0
	}
	a.settle()
	disputed := a.node.dispute.Load() != nil
	if now < a.compareAt && !disputed || a.node.epoch == 0 || a.node.joining() || !a.peersKnowDigests() {
		return
	}
	a.compareAt = now + compareEvery
	for peer, addr := range a.node.members.Replicas {
		if a.stores.logs[0].learner.Peers.Applied(peer) == 0 {
			continue // It is silent, in another epoch, or has applied nothing.
		}
		a.sendDigests(peer, addr, out)
		if own := a.atRest.Own(); own != nil && a.rounds%scrubEvery == 0 {
			h := a.node.header(wire.Scrub, 0)
			h.Epoch, a.scratch = own.Epoch, own.Append(a.scratch[:0])
			out.Add(addr, h.Build(out, a.scratch))
		}
	}
	a.rounds++
}

// peersKnowDigests holds once a log is at level 2, which every replica had recorded before.
func (a *auditor) peersKnowDigests() bool {
	return slices.ContainsFunc(a.stores.logs, func(l *replicaLog) bool { return l.progress.storedLevel() >= wire.Level2 })
}

func (a *auditor) sendDigests(peer int, addr packet.Addr, out *packet.Outbox) {
	for logs := range slices.Chunk(a.stores.logs, wire.LogsPerDigest) {
		a.scratch = a.scratch[:0]
		for _, l := range logs {
			claim := a.running[l.index].Claim(min(l.progress.applied.Load(), l.learner.Peers.Applied(peer)))
			claim.SeenDurable = a.seenDurable[l.index][peer]
			a.scratch = claim.Append(a.scratch)
		}
		h := a.node.header(wire.Digest, logs[0].index)
		out.Add(addr, h.Build(out, a.scratch))
	}
}
