package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// eagerFlight is the number of packets in flight from which a value with room waits for more
	// commands. An answer is then always about to come, and a lone command never waits. While the
	// cluster's queues are long, one packet is enough: fuller values are what shortens them.
	eagerFlight = 16
	// An idle lane tells the replicas its floor after releaseDelays retry delays if they keep more
	// than releaseBytes for it.
	releaseBytes  = 64 << 10
	releaseDelays = 10
	// lastSeq ends a session, because replicas do not expect Seq to wrap.
	lastSeq = 1<<31 - 1
)

func (l *lane) flush(now time.Duration, out *packet.Outbox) (next time.Duration) {
	before := l.transmitted
	l.expire(now, out)
	next = l.beginControl(now, out)
	l.transmit(now, out)
	l.sendPulls(now, out)
	if l.transmitted != before {
		l.p.events.Add(requestsSent, int(l.transmitted-before))
		l.responders.rotate()
		l.probeRoute(now, out)
	}
	next = min(next, l.askLeader(now, out))
	if oldest := l.timers.head; oldest != nil {
		next = min(next, l.waitingSince(oldest)+l.timer.delay())
	}
	return next
}

// beginControl starts a registration or a ping when the lane has no open value and needs one.
func (l *lane) beginControl(now time.Duration, out *packet.Outbox) (next time.Duration) {
	if l.floor != l.next {
		return Never
	}
	if l.next >= lastSeq {
		l.endSession(out)
	}
	waiting := l.queue.head != nil
	if waiting {
		l.timer.resume(now)
	}
	switch {
	case l.session == 0 && waiting:
		// A registration with an old Seq could be answered with a session that has been used.
		l.registerSeq++
		l.floor, l.next = l.registerSeq, l.registerSeq
		l.begin(l.p.newValue(l, wire.KindRegister, 0))
	case waiting && now-l.heardAt >= l.p.config.IdlePing:
		l.ping()
	case !waiting && l.session != 0 && l.retained > releaseBytes:
		if at := l.heardAt + releaseDelays*l.p.retryDelay; now < at {
			return at
		}
		l.ping()
	}
	return Never
}

func (l *lane) ping() {
	l.begin(l.p.newValue(l, wire.KindCommands, 0))
	l.p.events.Inc(pingsSent)
}

// transmit fills the congestion window, lowest Seq first so that the floor keeps moving.
func (l *lane) transmit(now time.Duration, out *packet.Outbox) {
	for l.flight < l.flightLimit() {
		if l.due == 0 {
			if !l.mayBegin(l.queue.head) {
				return
			}
			l.begin(l.queue.head)
		}
		v := l.find(l.dueFrom)
		for v == nil || !v.due {
			l.dueFrom++
			v = l.find(l.dueFrom)
		}
		l.send(now, v, out)
	}
	l.congestion.filled(now)
}

func (l *lane) mayBegin(v *value) bool {
	if v == nil || l.session == 0 || l.next >= lastSeq || l.next-l.floor >= wire.SessionWindow {
		return false
	}
	if oldest := l.find(l.floor); oldest != nil && oldest.isControl() {
		return false
	}
	if v.kind == wire.KindFragment {
		return l.mayUpload(v)
	}
	if v.next != nil || l.flight == 0 || l.flight < eagerFlight && !l.timer.queueing(l.timer.mean) {
		return true
	}
	return !l.hasRoom(v, wire.CommandHeadSize+int(v.commands[0].size))
}

// send queues the next Request of a due value.
func (l *lane) send(now time.Duration, v *value, out *packet.Outbox) {
	if v.responders == 0 {
		v.responders = l.responders.choose()
	}
	envelope := wire.Envelope{
		Kind: v.kind, Session: l.session, Seq: v.seq, Floor: l.floor, Partitions: v.partitions, Retry: v.retries > 0,
		Responders: uint8(v.responders | l.responders.onTrial(now, v.seq, l.timer.delay())),
	}
	if v.kind == wire.KindFragment {
		l.sendFragment(v, &envelope, out)
	} else {
		l.request(out, l.p.routed(), &envelope, nil, v.body)
		v.mayRun = true
		l.setFlight(v, 1)
		l.setDue(v, false)
	}
	l.transmitted++
	v.sent, v.refused = transmission{now, l.transmitted}, false
	if v.retries == 0 {
		v.original = v.sent
	}
	l.startTimer(now, v)
}

// request queues a Request whose value is the envelope, head and body.
func (l *lane) request(out *packet.Outbox, routed bool, envelope *wire.Envelope, head, body []byte) {
	p := l.p
	envelope.ReplyTo, envelope.Client = p.config.Self, p.client
	var encoded [wire.ExtraEnvelopeSize]byte
	envelope.Put(encoded[:], l.extra)
	h := l.header(wire.Request)
	to := p.members.Leaders[p.route.leader]
	if routed {
		h.Flags, to = wire.FlagRouted, p.members.LeaderAddress
	}
	out.Add(to, h.Build(out, encoded[:wire.EnvelopeSizeIn(l.extra)], head, body))
}

func (l *lane) header(kind wire.Type) wire.Header {
	return wire.Header{Type: kind, Cluster: l.p.members.Limits.Cluster, Log: l.log, Token: l.p.client}
}
