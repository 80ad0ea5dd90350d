package engine

import (
	"fmt"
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

// control is the state of the replica's slow lane: reports, epochs, joining and recovery.
type control struct {
	nextBeat time.Duration
	beats    uint64
	// peers has the time at which each peer's latest report expires, or 0.
	peers []time.Duration
	join  *joinTargets
	// openPeers is those that have reported Open in this epoch.
	openPeers members.Set
	// recoverAt is when to open the stores again, or 0; lastFault is the error last logged.
	recoverAt time.Duration
	lastFault string

	view          wire.ViewBody
	heard, report wire.ReportBody
	scratch       []byte
}

// Control takes the packets of ControlLane and keeps the heartbeat. It may block on the disk. It
// returns when to call it again, or an error that only an operator can mend.
func (e *Engine) Control(now time.Duration, in []packet.Packet, out *packet.Outbox) (time.Duration, error) {
	e.maintenance.Lock()
	defer e.maintenance.Unlock()
	if e.closed {
		return Never, nil
	}
	if e.fault.Load() != nil && !e.recover(now) {
		e.events.Add(dropFaulted, len(in))
		return e.control.recoverAt, nil
	}
	for _, p := range in {
		if err := e.onControl(now, p, out); err != nil {
			return Never, err
		}
		if e.fault.Load() != nil {
			return now, nil
		}
	}
	c := &e.control
	if now >= c.nextBeat {
		c.nextBeat = now + e.config.Heartbeat
		e.beat(now, out)
	} else if e.reportDue.Swap(false) {
		out.AddAll(e.members.Coordinators, e.buildReport(0, out))
	}
	return c.nextBeat, nil
}

func (e *Engine) onControl(now time.Duration, p packet.Packet, out *packet.Outbox) error {
	var h wire.Header
	fault := e.members.Limits.Parse(&h, p.Data)
	fromLeader := members.SentBy(e.members.Leaders, h.Sender, p.Addr)
	switch {
	case fault != wire.OK:
	case h.Type == wire.View && fromLeader:
		if e.control.view.Get(h.Value(p.Data), len(e.shards)) {
			return e.onView(&h, &e.control.view)
		}
		fault = wire.BadBody
	case h.Type == wire.Report && h.Sender != e.id && members.SentBy(e.members.Replicas, h.Sender, p.Addr):
		if e.control.heard.Get(h.Value(p.Data), len(e.shards)) {
			return e.onReport(now, &h, &e.control.heard, out)
		}
		fault = wire.BadBody
	case h.Type == wire.Seal && fromLeader:
		e.failOn(e.onSeal(&h))
	case h.Type == wire.LogState && members.SentBy(e.members.Acceptors, h.Sender, p.Addr):
		e.onJoinProbe(&h)
	default:
		fault = wire.Stranger
	}
	if fault != wire.OK {
		e.faults.Inc(fault)
	}
	return nil
}

func (e *Engine) failOn(err error) {
	if err != nil {
		e.fail(err)
	}
}

func (e *Engine) onView(h *wire.Header, view *wire.ViewBody) error {
	if int(view.Leader) < len(e.members.Leaders) {
		e.leader.Store(uint32(view.Leader))
		if err := e.refuseIfBlank(); err != nil {
			return err
		}
	}
	for i := 0; h.Epoch == e.epoch && i < len(view.Logs); i++ {
		e.shards[i].hearOf(view.Logs[i].Frontier)
	}
	e.failOn(e.noteOpen(view.Admitted && h.Epoch == e.epoch))
	return nil
}

// refuseIfBlank is called on evidence that the cluster has formed.
func (e *Engine) refuseIfBlank() error {
	if e.identity.Epoch != 0 || e.identity.Joining {
		return nil
	}
	return fmt.Errorf("replica %s: %w: the cluster has formed, but %s holds no part in it; mount its data, "+
		"or start with --join to rebuild the replica from its peers",
		e.name, ErrMissing, e.config.Replicas[e.id].DataDir)
}

// hearOf tells a shard's worker that positions below frontier are in use.
func (s *shard) hearOf(frontier uint64) {
	raise(&s.frontier, frontier)
	if frontier > s.applied.Load() {
		s.hooks.WakeWorker(s.worker)
	}
}

func (e *Engine) onReport(now time.Duration, h *wire.Header, report *wire.ReportBody, out *packet.Outbox) error {
	if report.Formed {
		if err := e.refuseIfBlank(); err != nil {
			return err
		}
	}
	if report.Joining && h.Token == 0 {
		out.Add(e.members.Replicas[h.Sender], e.buildReport(h.Nonce, out))
	}
	if err := e.followPeer(h, report); err != nil {
		e.fail(err)
		return nil
	}
	if h.Epoch != e.epoch || !report.Confirmed {
		e.forgetPeer(int(h.Sender))
		return nil
	}
	e.control.peers[h.Sender] = now + peerLasts*e.config.FailureTimeout
	for i, s := range e.shards {
		s.peerApplied[h.Sender].Store(report.Logs[i].Applied)
		s.hearOf(report.Logs[i].Applied)
	}
	if report.Open {
		e.control.openPeers = e.control.openPeers.With(int(h.Sender))
		e.failOn(e.noteOpen(true))
	}
	return nil
}

func (e *Engine) forgetPeer(peer int) {
	e.control.peers[peer] = 0
	for _, s := range e.shards {
		s.peerApplied[peer].Store(0)
	}
}

func (e *Engine) beat(now time.Duration, out *packet.Outbox) {
	c := &e.control
	c.beats++
	for peer, expires := range c.peers {
		if expires != 0 && now >= expires {
			e.forgetPeer(peer)
		}
	}
	for _, s := range e.shards {
		// Spread over the beats, so that the shards do not all fsync at once.
		if (c.beats+uint64(s.index))%syncBeats == 0 {
			s.wantSyncAfter(1)
		}
	}
	e.failOn(e.pursueJoin(out))
	e.reportDue.Store(false)
	message := e.buildReport(0, out)
	out.AddAll(e.members.Coordinators, message)
	for peer, addr := range e.members.Replicas {
		if peer != int(e.id) {
			out.Add(addr, message)
		}
	}
}

func (e *Engine) buildReport(token uint32, out *packet.Outbox) []byte {
	id, c := &e.identity, &e.control
	c.report = wire.ReportBody{
		Joining: id.Joining, Formed: id.Formed, Confirmed: id.Confirmed, Open: id.Open, SealToken: id.SealToken,
		Exclusion: id.exclusion(), Logs: c.report.Logs[:0],
	}
	for _, s := range e.shards {
		c.report.Logs = append(c.report.Logs, wire.LogReport{Durable: s.durable.Load(), Applied: s.applied.Load()})
	}
	c.scratch = c.report.Append(c.scratch[:0])
	h := e.header(wire.Report, 0)
	h.Epoch, h.Nonce, h.Token = id.Epoch, e.nonce, token
	return h.Build(out, c.scratch)
}

// recover opens the stores again after a pause, and reports whether the replica may go on.
func (e *Engine) recover(now time.Duration) bool {
	c := &e.control
	if c.recoverAt != 0 && now < c.recoverAt {
		return false
	}
	err := e.failure()
	if c.recoverAt != 0 {
		resume := e.pauseWorkers()
		if err = e.reload(); err == nil {
			e.fault.Store(nil)
		} else {
			e.fault.Store(&err)
		}
		resume()
	}
	if err == nil {
		c.recoverAt = 0
		e.events.Inc(storageRecovered)
		e.log.Info("storage is open again")
		return true
	}
	if text := err.Error(); text != c.lastFault || c.recoverAt == 0 {
		c.lastFault = text
		e.log.Error("storage failed; not serving until it works again", zap.Error(err))
	}
	c.recoverAt = now + recoveryPause*e.config.FailureTimeout
	return false
}
