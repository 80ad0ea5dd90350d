package clientcore

import (
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// command is what is kept of one command beside its bytes.
type command struct {
	tag  uint64
	size int32
	// settled says that it is done or cancelled.
	settled bool
}

// value is what goes under one Seq: a registration, some packed commands, or one command in fragments.
type value struct {
	// log is the log of its session.
	log        uint16
	kind       wire.Kind
	partitions uint64
	// body is a KindCommands body, or the whole of a command that goes in fragments.
	body     []byte
	commands []command

	list       *list
	prev, next *value

	attempt

	// One short command needs no other memory, which saves cache misses.
	firstCommand [1]command
	shortBody    [wire.SwitchValueSize - wire.EnvelopeSize]byte
}

// attempt is a value's state under its present Seq.
type attempt struct {
	seq uint32
	// open says that it has a Seq, and due that it has a Request to send.
	open, due bool
	// mayRun says that the replicas may have all that they need to run it.
	mayRun bool
	// refused excuses the silence.
	refused bool
	// responders are the replicas from which an answer is expected. Those in suspects were expected to
	// answer the copy before a probe.
	responders, suspects members.Set
	// retries counts how often it was given up and made due again.
	retries int32
	// flight counts its Requests that are neither answered nor given up.
	flight int
	// sent is its last Request, and original the last before any retry.
	sent, original transmission
	// activeAt is the start of its retry timer.
	activeAt time.Duration

	// Only a command in fragments has an upload, and only a result in parts a download.
	upload   *upload
	download *download
}

// transmission is when a Request left, and its place among all those of its session.
type transmission struct {
	at     time.Duration
	number uint64
}

// isControl reports whether it is a registration or a ping.
func (v *value) isControl() bool { return len(v.commands) == 0 }

// isLong reports whether its command or its result takes several packets.
func (v *value) isLong() bool { return v.upload != nil || v.download != nil }

// verdict says what can be known of its commands if the proposer gives up now.
func (v *value) verdict() error {
	if v.mayRun {
		return ErrOutcomeUnknown
	}
	return ErrNotRun
}

func (v *value) abandoned() bool {
	for i := range v.commands {
		if !v.commands[i].settled {
			return false
		}
	}
	return true
}

// dropSettled removes the settled commands from a value that has no Seq.
func (v *value) dropSettled() {
	invariant.Check(!v.open, "every copy under one Seq has the same bytes")
	if v.kind == wire.KindFragment {
		return
	}
	rest, body, commands := v.body, v.body[:0], v.commands[:0]
	for _, c := range v.commands {
		size := wire.CommandHeadSize + int(c.size)
		if !c.settled {
			body, commands = append(body, rest[:size]...), append(commands, c)
		}
		rest = rest[size:]
	}
	v.body, v.commands = body, commands
}

// keptBuffer bounds the buffers that spare values keep, so that long commands leave nothing behind.
const keptBuffer = 16 << 10

// pool keeps the values that are done, so that the steady state allocates none.
type pool struct{ spare []*value }

func (p *pool) take(log uint16, kind wire.Kind, partitions uint64) *value {
	var v *value
	if last := len(p.spare) - 1; last >= 0 {
		v, p.spare = p.spare[last], p.spare[:last]
	} else {
		v = new(value)
		v.body, v.commands = v.shortBody[:0], v.firstCommand[:0]
	}
	v.log, v.kind, v.partitions = log, kind, partitions
	return v
}

func (p *pool) recycle(v *value) {
	invariant.Check(!v.open && v.list == nil, "a spare value has no Seq and is in no list")
	if cap(v.body) > keptBuffer {
		v.body = v.shortBody[:]
	}
	v.body, v.commands = v.body[:0], v.commands[:0]
	p.spare = append(p.spare, v)
}

// list is a queue of values. A value is in at most one.
type list struct{ head, tail *value }

func (l *list) pushBack(v *value) {
	v.unlink()
	v.list, v.prev = l, l.tail
	if l.tail == nil {
		l.head = v
	} else {
		l.tail.next = v
	}
	l.tail = v
}

func (l *list) pushFront(v *value) {
	v.unlink()
	v.list, v.next = l, l.head
	if l.head == nil {
		l.tail = v
	} else {
		l.head.prev = v
	}
	l.head = v
}

func (v *value) unlink() {
	if v.list == nil {
		return
	}
	if v.prev == nil {
		v.list.head = v.next
	} else {
		v.prev.next = v.next
	}
	if v.next == nil {
		v.list.tail = v.prev
	} else {
		v.next.prev = v.prev
	}
	v.list, v.prev, v.next = nil, nil, nil
}
