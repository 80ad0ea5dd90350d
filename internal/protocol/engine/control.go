package engine

import (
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

	nextBeat time.Duration
	beats    uint64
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
	set.onEpoch = func() { c.membership.join, c.membership.openPeers = nil, 0 }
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
		out.AddAll(c.node.members.Coordinators, c.buildReport(0, out))
	}
	return c.nextBeat, nil
}

func (c *control) handle(now time.Duration, p packet.Packet, out *packet.Outbox) error {
	var h wire.Header
	fault := c.node.members.Limits.Parse(&h, p.Data)
	fromLeader := members.SentBy(c.node.members.Leaders, h.Sender, p.Addr)
	switch {
	case fault != wire.OK:
	case h.Type == wire.View && fromLeader:
		if c.view.Get(h.Value(p.Data), len(c.stores.logs)) {
			return c.onView(&h, &c.view)
		}
		fault = wire.BadBody
	case h.Type == wire.Report && h.Sender != c.node.id && members.SentBy(c.node.members.Replicas, h.Sender, p.Addr):
		if c.heard.Get(h.Value(p.Data), len(c.stores.logs)) {
			return c.onReport(now, &h, &c.heard, out)
		}
		fault = wire.BadBody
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
		out.Add(c.node.members.Replicas[h.Sender], c.buildReport(h.Nonce, out))
	}
	if err := c.membership.followPeer(h, report); err != nil {
		c.node.fail(err)
		return nil
	}
	if h.Epoch != c.node.epoch || !report.Confirmed {
		c.forgetPeer(int(h.Sender))
		return nil
	}
	c.peers[h.Sender] = now + peerLasts*c.node.config.FailureTimeout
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
	for _, l := range c.stores.logs {
		// Spread over the beats, so that the logs do not all fsync at once.
		if (c.beats+uint64(l.index))%syncBeats == 0 {
			l.progress.wantSyncAfter(1)
		}
	}
	c.node.fail(c.membership.pursueJoin(out))
	c.node.reportDue.Store(false)
	message := c.buildReport(0, out)
	out.AddAll(c.node.members.Coordinators, message)
	for peer, addr := range c.node.members.Replicas {
		if peer != int(c.node.id) {
			out.Add(addr, message)
		}
	}
}

func (c *control) buildReport(token uint32, out *packet.Outbox) []byte {
	id := c.node.identity.Load()
	c.report = wire.ReportBody{
		Joining: id.Joining, Formed: id.Formed, Confirmed: id.Confirmed, Open: id.Open, SealToken: id.SealToken,
		Exclusion: id.exclusion(), Logs: c.report.Logs[:0],
	}
	for _, l := range c.stores.logs {
		c.report.Logs = append(c.report.Logs, wire.LogReport{Durable: l.progress.durable.Load(), Applied: l.progress.applied.Load()})
	}
	c.scratch = c.report.Append(c.scratch[:0])
	h := c.node.header(wire.Report, 0)
	h.Epoch, h.Nonce, h.Token = id.Epoch, c.node.nonce, token
	return h.Build(out, c.scratch)
}

// recover opens the stores again after a pause, and reports whether the replica may go on.
func (c *control) recover(now time.Duration) bool {
	if c.recoverAt != 0 && now < c.recoverAt {
		return false
	}
	err := c.node.failure()
	if c.recoverAt != 0 {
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
		c.node.events.Inc(storageRecovered)
		c.node.logger.Info("storage is open again")
		return true
	}
	if text := err.Error(); text != c.lastFault || c.recoverAt == 0 {
		c.lastFault = text
		c.node.logger.Error("storage failed; not serving until it works again", zap.Error(err))
	}
	c.recoverAt = now + recoveryPause*c.node.config.FailureTimeout
	return false
}
