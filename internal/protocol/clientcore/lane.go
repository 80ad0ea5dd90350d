package clientcore

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

// packingReach is how many queued values are searched for one with the same partitions and room.
const packingReach = 8

// lane is the proposer's session in one log.
type lane struct {
	p     *Proposer
	log   uint16
	extra bool
	// room is the length of the longest body.
	room int

	// session is 0 until a registration is answered. Registrations take their Seq from registerSeq.
	session     uint64
	registerSeq uint32
	// window holds the open values, whose Seqs are from floor to before next. It is nil until the
	// lane has had a command.
	window      *[wire.SessionWindow]*value
	floor, next uint32
	// due counts the open values with a Request to send. None is below dueFrom.
	due     int
	dueFrom uint32
	flight  int

	// queue holds the values without a Seq; timers those that await an answer, oldest first; pulls
	// those with a Pull to send; parked those whose long result has to wait for memory.
	queue, timers, pulls, parked list

	uploads, uploadBytes, downloadBytes int
	// retained estimates the bytes that replicas keep only because they have not seen the floor.
	retained int

	// transmitted numbers the Requests, and answered is the highest of them that has had its answer.
	transmitted, answered uint64
	// heardAt is the time of the last answer, and timersFrom that of the last one to the oldest value.
	heardAt, timersFrom time.Duration
	// probed is the last probe, a copy of the value probedSeq, and probeDue asks for the next at once.
	probed    transmission
	probedSeq uint32
	probeDue  bool
	// The Requests up to deposed went to a leader that has since been replaced or armed anew.
	deposed uint64
	// silent counts the retry delays that have passed without any answer; the present one ends at roundEnd.
	silent   int
	roundEnd time.Duration
	// wantsView makes it ask the coordinators for the leader.
	wantsView    bool
	complainedAt time.Duration

	timer      retryTimer
	congestion congestion
	responders responders
}

func (l *lane) init(p *Proposer, log int) {
	extra := log == p.members.ExtraLog()
	*l = lane{
		p: p, log: uint16(log), extra: extra,
		room:       p.config.Cluster.MaxValue - wire.EnvelopeSizeIn(extra),
		timer:      retryTimer{least: p.retryDelay},
		congestion: newCongestion(),
		responders: responders{count: len(p.members.Replicas)},
	}
}

func (l *lane) enqueue(tag uint64, bytes []byte, partitions uint64) *value {
	if l.window == nil {
		l.window = new([wire.SessionWindow]*value)
		// Asking now saves a new client one retry delay when the primary does not lead.
		l.wantsView = !l.p.route.confirmed
	}
	var v *value
	if size := wire.CommandHeadSize + len(bytes); size <= l.room {
		v = l.valueWithRoom(size, partitions)
		v.body = wire.AppendCommand(v.body, bytes)
	} else {
		v = l.p.newValue(l, wire.KindFragment, partitions)
		v.body = append(v.body, bytes...)
		l.queue.pushBack(v)
	}
	v.commands = append(v.commands, command{tag: tag, size: int32(len(bytes))})
	return v
}

func (l *lane) valueWithRoom(size int, partitions uint64) *value {
	for v, reach := l.queue.tail, packingReach; v != nil && reach > 0; v, reach = v.prev, reach-1 {
		if v.partitions == partitions {
			if l.hasRoom(v, size) {
				return v
			}
			break
		}
	}
	v := l.p.newValue(l, wire.KindCommands, partitions)
	l.queue.pushBack(v)
	return v
}

func (l *lane) hasRoom(v *value, size int) bool {
	return v.kind == wire.KindCommands && len(v.commands) < l.p.config.Batch && len(v.body)+size <= l.room
}

func (l *lane) cancel(v *value, tag uint64) error {
	index := slices.IndexFunc(v.commands, func(c command) bool { return c.tag == tag && !c.settled })
	if index < 0 {
		return nil
	}
	verdict := ErrNotRun
	if v.mayRun {
		verdict = ErrOutcomeUnknown
	}
	l.p.settle(&v.commands[index])
	switch {
	case v.abandoned():
		if v.upload != nil {
			l.retained += v.upload.sent
		}
		l.discard(v)
	case !v.open:
		// An open value keeps its bytes: every copy under one Seq must be the same.
		v.dropSettled()
	}
	return verdict
}

func (l *lane) slot(seq uint32) **value { return &l.window[seq%wire.SessionWindow] }

// find returns the open value with a Seq, or nil.
func (l *lane) find(seq uint32) *value {
	if seq-l.floor >= l.next-l.floor {
		return nil
	}
	return *l.slot(seq)
}

// begin gives a value the next Seq.
func (l *lane) begin(v *value) {
	v.unlink()
	if l.floor == l.next {
		l.retained = 0
	}
	v.open, v.seq = true, l.next
	*l.slot(v.seq) = v
	l.next++
	if v.kind == wire.KindFragment {
		v.upload = &upload{}
		l.uploads++
		l.uploadBytes += len(v.body)
	}
	l.setDue(v, true)
}

// end takes a value's Seq away and lets the floor pass it.
func (l *lane) end(v *value) {
	v.unlink()
	if !v.open {
		return
	}
	l.setDue(v, false)
	l.setFlight(v, 0)
	if v.kind == wire.KindFragment {
		l.uploads--
		l.uploadBytes -= len(v.body)
	}
	l.dropDownload(v)
	*l.slot(v.seq) = nil
	for l.floor != l.next && *l.slot(l.floor) == nil {
		l.floor++
	}
	v.attempt = attempt{}
}

func (l *lane) discard(v *value) {
	l.end(v)
	l.p.recycle(v)
}

// requeue puts a value's unsettled commands, which certainly did not run, first in line for a new Seq.
func (l *lane) requeue(v *value) {
	if v.abandoned() {
		l.discard(v)
		return
	}
	l.end(v)
	v.dropSettled()
	l.queue.pushFront(v)
	l.p.events.Inc(valuesRequeued)
}

func (l *lane) setDue(v *value, due bool) {
	switch {
	case due == v.due:
	case due:
		if l.due == 0 || wire.After(l.dueFrom, v.seq) {
			l.dueFrom = v.seq
		}
		l.due++
	default:
		l.due--
	}
	v.due = due
}

func (l *lane) setFlight(v *value, packets int) {
	l.flight += packets - v.flight
	v.flight = packets
}

// dropSession forgets the session. What may have run in it fails with err, because another session
// could run it again; the rest waits for the next one.
func (l *lane) dropSession(err error) {
	for l.floor != l.next {
		v := *l.slot(l.floor)
		if v.mayRun {
			l.p.failAll(v, err)
		}
		l.requeue(v)
	}
	l.session, l.retained = 0, 0
}

// endSession tells the replicas, once, that they may forget the session.
func (l *lane) endSession(out *packet.Outbox) {
	if l.session != 0 {
		envelope := wire.Envelope{Kind: wire.KindClose, Session: l.session, Seq: l.next, Floor: l.next}
		l.request(out, l.p.routed(), &envelope, nil, nil)
	}
	l.dropSession(errClosedSent)
}

func (l *lane) close(out *packet.Outbox) {
	l.endSession(out)
	for v := l.queue.head; v != nil; v = l.queue.head {
		l.p.failAll(v, errClosedUnsent)
		l.discard(v)
	}
	l.window = nil
}
