package engine

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// syncBeats is the number of heartbeats after which even a quiet log is fsynced and trimmed.
	syncBeats = 5
	// peerLasts is how long, in failure timeouts, a peer's report is relied on.
	peerLasts = 4
	// recoveryPause is the wait, in failure timeouts, before each try to open failed stores.
	recoveryPause = 5
)

// control is the replica's slow loop: it hears and sends heartbeats, and opens failed stores again.
type control struct {
	node       *node
	stores     *storeSet
	workers    workers
	membership membership
	upgrade    upgrade
	auditor    auditor
	repair     repair

	nextBeat time.Duration
	beats    uint64
	// everyone is the coordinators and the peers.
	everyone []packet.Addr
	// peers has the time at which each peer's latest report expires, or 0.
	peers []time.Duration
	// recoverAt is when to open the stores again, or 0; lastFault is the error last logged.
	recoverAt time.Duration
	lastFault string

	view          wire.ViewBody
	heard, report wire.ReportBody
	scratch       []byte
}

func newControl(n *node, set *storeSet, all workers) *control {
	c := &control{
		node: n, stores: set, workers: all, membership: membership{node: n, stores: set, workers: all},
		peers: make([]time.Duration, len(n.members.Replicas)),
	}
	c.upgrade, c.repair = upgrade{node: n, stores: set}, repair{node: n, stores: set, workers: all, peer: int(n.id)}
	c.everyone = slices.Concat(n.members.Coordinators, n.members.Replicas[:n.id], n.members.Replicas[n.id+1:])
	c.auditor = newAuditor(n, set, &c.repair)
	set.onEpoch = func() {
		c.membership.join, c.membership.openPeers = nil, 0
		c.auditor.restart()
	}
	return c
}

func (c *control) step(now time.Duration, in []packet.Packet, out *packet.Outbox) (time.Duration, error) {
	if c.node.failed() && !c.recover(now) {
		c.node.events.Add(dropFaulted, len(in))
		return c.recoverAt, nil
	}
	for _, p := range in {
		if err := c.handle(now, p, out); err != nil {
			return Never, err
		}
		if c.node.failed() {
			return now, nil
		}
	}
	if now >= c.nextBeat {
		c.nextBeat = now + c.node.config.Heartbeat
		c.beat(now, out)
	} else if c.node.reportDue.Swap(false) {
		c.sendReport(c.node.members.Coordinators, 0, out)
	}
	return c.nextBeat, nil
}

func (c *control) handle(now time.Duration, p packet.Packet, out *packet.Outbox) error {
	var h wire.Header
	fault := c.node.members.Limits.Parse(&h, p.Data)
	fromLeader := members.SentBy(c.node.members.Leaders, h.Sender, p.Addr)
	fromPeer := h.Sender != c.node.id && members.SentBy(c.node.members.Replicas, h.Sender, p.Addr)
	switch {
	case fault != wire.OK:
	case h.Type == wire.View && fromLeader:
		if c.view.Get(h.Value(p.Data), len(c.stores.logs)) {
			return c.onView(&h, &c.view)
		}
		fault = wire.BadBody
	case h.Type == wire.Report && fromPeer:
		if c.heard.Get(h.Value(p.Data), len(c.stores.logs)) {
			return c.onReport(now, &h, &c.heard, out)
		}
		fault = wire.BadBody
	case h.Type == wire.Digest && fromPeer:
		fault = c.auditor.onDigest(&h, h.Value(p.Data))
	case h.Type == wire.Scrub && fromPeer:
		fault = c.auditor.onScrub(&h, h.Value(p.Data))
	case h.Type == wire.Seal && fromLeader:
		c.node.fail(c.membership.onSeal(&h))
	case h.Type == wire.LogState && members.SentBy(c.node.members.Acceptors, h.Sender, p.Addr):
		c.membership.onJoinProbe(&h)
	default:
		fault = wire.Stranger
	}
	if fault != wire.OK {
		c.node.faults.Inc(fault)
	}
	return nil
}

func (c *control) onView(h *wire.Header, view *wire.ViewBody) error {
	if int(view.Leader) < len(c.node.members.Leaders) {
		c.node.leader.Store(uint32(view.Leader))
		if err := c.membership.refuseIfBlank(); err != nil {
			return err
		}
	}
	for i := 0; h.Epoch == c.node.epoch && i < len(view.Logs); i++ {
		c.stores.logs[i].hearOf(view.Logs[i].Frontier)
	}
	c.node.fail(c.membership.noteOpen(view.Admitted && h.Epoch == c.node.epoch))
	return nil
}

func (c *control) onReport(now time.Duration, h *wire.Header, report *wire.ReportBody, out *packet.Outbox) error {
	if report.Formed {
		if err := c.membership.refuseIfBlank(); err != nil {
			return err
		}
	}
	if report.Joining && h.Token == 0 {
		c.sendReport(c.node.members.Replicas[h.Sender:][:1], h.Nonce, out)
	}
	c.membership.origins.onReport(c.node, int(h.Sender), report.Origin)
	if report.Joining {
		c.auditor.onJoining(int(h.Sender), report)
	}
	err := c.upgrade.onReport(int(h.Sender), report)
	if err == nil {
		err = c.membership.followPeer(h, report)
	}
	if err != nil {
		c.node.fail(err)
		return nil
	}
	if h.Epoch != c.node.epoch || !report.Confirmed {
		c.forgetPeer(int(h.Sender))
		return nil
	}
	c.peers[h.Sender] = now + peerLasts*c.node.config.FailureTimeout
	c.auditor.onReport(int(h.Sender), report)
	for i, l := range c.stores.logs {
		l.learner.Peers.Set(int(h.Sender), report.Logs[i].Applied)
		l.hearOf(report.Logs[i].Applied)
	}
	if report.Open {
		c.membership.openPeers = c.membership.openPeers.With(int(h.Sender))
		c.node.fail(c.membership.noteOpen(true))
	}
	return nil
}

func (c *control) forgetPeer(peer int) {
	c.peers[peer] = 0
	c.auditor.forget(peer)
	for _, l := range c.stores.logs {
		l.learner.Peers.Set(peer, 0)
	}
}

func (c *control) beat(now time.Duration, out *packet.Outbox) {
	c.beats++
	for peer, expires := range c.peers {
		if expires != 0 && now >= expires {
			c.forgetPeer(peer)
		}
	}
	if c.membership.beatsAlone++; slices.Max(c.peers) != 0 {
		c.membership.beatsAlone = 0
	}
	for _, l := range c.stores.logs {
		// Spread over the beats, so that the logs do not all fsync at once.
		if (c.beats+uint64(l.index))%syncBeats == 0 {
			l.progress.wantSyncAfter(1)
		}
	}
	c.node.fail(c.membership.pursueJoin(out))
	c.node.fail(c.upgrade.beat(now, out))
	c.auditor.beat(now, out)
	c.repair.beat(now, c.auditor.comparing)
	c.node.reportDue.Store(false)
	c.sendReport(c.everyone, 0, out)
}

func (c *control) sendReport(to []packet.Addr, token uint32, out *packet.Outbox) {
	id := c.node.identity.Load()
	c.report = wire.ReportBody{
		Joining: c.node.joining(), Formed: id.Formed, Confirmed: id.Confirmed, Open: id.Open, SealToken: id.SealToken,
		Exclusion: id.exclusion(), Knows: wire.KnownLevel, Recorded: id.Format, Origin: id.unformedOrigin(), Logs: c.report.Logs[:0],
		KeepsStores: c.node.aside.Load() != nil || id.KeepBelow > keepNone, Disputes: c.node.dispute.Load() != nil,
	}
	for _, l := range c.stores.logs {
		var progress wire.LogReport
		if c.node.aside.Load() == nil {
			progress = wire.LogReport{Durable: l.durableToReport(), Applied: l.progress.applied.Load()}
		}
		c.report.Logs = append(c.report.Logs, progress)
	}
	if !c.node.failed() {
		c.node.fail(c.stores.synced.update(c.stores.logs))
	}
	if c.node.failed() {
		return
	}
	c.scratch = c.report.Append(c.scratch[:0])
	h := c.node.header(wire.Report, 0)
	h.Epoch, h.Nonce, h.Token = id.Epoch, c.node.nonce, token
	out.AddAll(to, h.Build(out, c.scratch))
}

// recover opens the stores again after a pause, and reports whether the replica may go on.
func (c *control) recover(now time.Duration) bool {
	if c.recoverAt != 0 && now < c.recoverAt {
		return false
	}
	err := c.node.failure()
	// Damage does not pass, so there is nothing to wait for.
	if c.recoverAt != 0 || isDamage(err) {
		resume := c.workers.pause()
		if err = c.stores.reload(); err == nil {
			c.node.fault.Store(nil)
		} else {
			c.node.fault.Store(&err)
		}
		resume()
	}
	if err == nil {
		c.recoverAt = 0
		if c.node.aside.Load() == nil {
			c.node.events.Inc(storageRecovered)
			c.node.logger.Info("storage is open again")
		}
		return true
	}
	if text := err.Error(); text != c.lastFault || c.recoverAt == 0 {
		c.lastFault = text
		c.node.logger.Error("storage failed; not serving until it works again", zap.Error(err))
	}
	c.recoverAt = now + recoveryPause*c.node.config.FailureTimeout
	return false
}
