package sessions

import (
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Config sets up the table of one log.
type Config struct {
	Cluster *cluster.Config
	Members *members.Table
	Log     int
	Replica uint8
	// Pending is the batch that the log stores next.
	Pending *stores.Batch
	// Run applies one command and appends its outcome to result.
	Run func(command, result []byte) []byte
	// Parking may be nil.
	Parking Parking
	// MayAnswer reports whether this replica may answer clients just now.
	MayAnswer func() bool
	// Level returns the level of the log at the position that is being applied.
	Level func() wire.Level
}

// Table holds at most MaxSessions sessions. One goroutine at a time uses it, except for AddCounters.
type Table struct {
	maxSessions int
	run         func(command, result []byte) []byte
	level       func() wire.Level
	parking     Parking

	index     index
	uploads   uploads
	admission admission
	writer    writer
	replier   replier
	// lastRepeat is the result that the pending batch last sent again.
	lastRepeat repeat
	result     []byte

	events                                  counters.Set[event]
	sessionCount, partialBytes, waiterCount atomic.Uint64
}

type repeat struct {
	session uint64
	seq     uint32
}

// New makes a table, which Load must fill.
func New(config Config) *Table {
	t := &Table{maxSessions: config.Cluster.MaxSessions, run: config.Run, level: config.Level, events: counters.New[event](eventNames)}
	t.writer.pending, t.parking = config.Pending, config.Parking
	t.uploads = uploads{writer: &t.writer, events: t.events}
	t.admission = admission{uploads: &t.uploads, line: line{writer: &t.writer}, maxUploaders: max(t.maxSessions/2, 1)}
	t.replier = replier{
		members: config.Members, mayAnswer: config.MayAnswer, events: t.events,
		header: wire.Header{Type: wire.Reply, Sender: config.Replica, Cluster: config.Cluster.ID, Log: uint16(config.Log)},
	}
	return t
}

// Load reads the table from the store that its batches go to from now on.
func (t *Table) Load(store state.Reader) error {
	t.writer.store, t.lastRepeat = store, repeat{}
	err := t.index.load(store)
	if err == nil {
		err = t.uploads.load(store)
	}
	if err == nil {
		err = t.admission.line.load(store)
	}
	t.publishSizes()
	return err
}

// SetEpoch gives the epoch that replies carry.
func (t *Table) SetEpoch(epoch uint32) { t.replier.header.Epoch = epoch }

// Flush adds what has changed to the pending batch, which is about to be stored.
func (t *Table) Flush() {
	t.index.flush(&t.writer)
	t.uploads.flush()
	t.admission.line.flush()
	t.lastRepeat = repeat{}
	t.publishSizes()
}

func (t *Table) publishSizes() {
	if count := uint64(len(t.index.byID)); count != t.sessionCount.Load() {
		t.sessionCount.Store(count)
	}
	if size := uint64(t.uploads.bytes); size != t.partialBytes.Load() {
		t.partialBytes.Store(size)
	}
	if count := uint64(len(t.admission.line.waiters)); count != t.waiterCount.Load() {
		t.waiterCount.Store(count)
	}
}

// Apply gives a client's value, decided at position, its effect. Any other kind is malformed, and a
// no-op. The replies that it queues may leave only once the pending batch is stored. An error is a
// failed read.
func (t *Table) Apply(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) error {
	switch envelope.Kind {
	case wire.KindCommands, wire.KindFragment:
		return t.applyInSession(position, envelope, body, out)
	case wire.KindRegister:
		t.replier.answer(envelope, wire.ReplyHead{Status: wire.StatusRegistered, Session: t.register(position, envelope).id}, out)
	case wire.KindClose:
		if ending := t.index.find(envelope.Session, envelope.Client); ending != nil {
			t.end(ending)
		}
		// The line is empty below Level2.
		t.admission.line.leave(envelope.Client)
	default:
		t.events.Inc(malformedValue)
	}
	return nil
}

func (t *Table) applyInSession(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) error {
	if envelope.Seq < envelope.Floor || envelope.Seq-envelope.Floor >= wire.SessionWindow {
		t.events.Inc(malformedValue)
		return nil
	}
	session := t.index.find(envelope.Session, envelope.Client)
	if session == nil {
		if !t.keepsInLine(position, envelope, body, out) {
			t.events.Inc(unknownSession)
			t.replier.answer(envelope, wire.ReplyHead{Status: wire.StatusUnknownSession, Session: envelope.Session}, out)
		}
		return nil
	}
	t.index.touch(session, position)
	if envelope.Floor > session.floor {
		session.raiseFloor(&t.writer, envelope.Floor)
		t.uploads.dropUpTo(session.id, envelope.Floor-1)
	}
	if envelope.Seq < session.floor {
		return nil
	}
	if session.hasRun(envelope.Seq) {
		t.events.Inc(duplicateValue)
		return t.repeatResult(session, envelope, out)
	}
	if t.parking != nil && t.parking.IsParked(*envelope) {
		t.events.Inc(duplicateValue)
		return nil
	}
	if envelope.Kind == wire.KindFragment {
		if body = t.takeFragment(position, session, envelope, body, out); body == nil {
			return nil
		}
	}
	t.runValue(position, session, envelope, body, out)
	return nil
}

func (t *Table) runCommands(body []byte) {
	for len(t.result) <= wire.MaxReply && len(body) > 0 {
		command, rest, ok := wire.NextCommand(body)
		if !ok {
			t.events.Inc(malformedValue)
			return
		}
		t.result, body = t.run(command, t.result), rest
	}
}

func (t *Table) register(position uint64, envelope *wire.Envelope) *session {
	key := registration{envelope.ReplyTo, envelope.Client, envelope.Seq}
	found := t.index.byRegistration[key]
	if found == nil {
		if len(t.index.byID) >= t.maxSessions {
			t.events.Inc(sessionEvicted)
			victim := t.index.oldest
			if t.level() >= wire.Level2 {
				victim = t.admission.victim(victim)
			}
			t.end(victim)
		}
		found = &session{id: position + 1, registration: key}
		t.index.add(found)
		t.events.Inc(sessionOpened)
	}
	t.index.touch(found, position)
	return found
}

func (t *Table) end(ending *session) {
	for ending.head < len(ending.results) {
		ending.dropFirstResult(&t.writer)
	}
	t.uploads.dropUpTo(ending.id, ^uint32(0))
	t.writer.delete(t.writer.sessionKey(ending.id))
	t.index.remove(ending)
}

// repeatResult answers a retry with the original result.
func (t *Table) repeatResult(owner *session, envelope *wire.Envelope, out *packet.Outbox) error {
	if !t.replier.responds(envelope) {
		return nil
	}
	// A whole window of fragments may be sent again, and one answer serves them all.
	if envelope.Kind == wire.KindFragment {
		this := repeat{owner.id, envelope.Seq}
		if t.lastRepeat == this {
			return nil
		}
		t.lastRepeat = this
	}
	result, err := owner.loadResult(&t.writer, envelope.Seq, &t.result)
	if err == nil {
		t.writer.pending.Charge(len(result)) // A backlog of retries must close the batch too.
		t.replier.sendResult(envelope, result, 0, out)
	}
	return err
}

// Pull sends more of a stored result. It goes to the session's address, or with FlagToSource to the
// asker's. An error is a failed read.
func (t *Table) Pull(from packet.Addr, h *wire.Header, value []byte, out *packet.Outbox) (wire.Fault, error) {
	var head wire.ReplyHead
	if len(value) < wire.ReplyHeadSize {
		return wire.BadBody, nil
	}
	head.Get(value)
	owner := t.index.find(head.Session, h.Token)
	if owner == nil || !owner.hasRun(head.Seq) || !t.replier.mayAnswer() {
		return wire.OK, nil
	}
	to := wire.Envelope{ReplyTo: owner.replyTo, Client: owner.client, Session: owner.id, Seq: head.Seq}
	if h.Flags&wire.FlagToSource != 0 {
		to.ReplyTo = from
	}
	if !t.replier.members.Serves(to.ReplyTo) {
		return wire.OK, nil
	}
	result, err := owner.loadResult(&t.writer, head.Seq, &t.result)
	if err == nil && int(head.Offset) < len(result) {
		t.replier.sendResult(&to, result, int(head.Offset), out)
	}
	return wire.OK, err
}

// AddCounters adds the running totals of events, and the table's sizes, by name.
func (t *Table) AddCounters(totals map[string]uint64) {
	t.events.AddTo(totals)
	totals["gauge_sessions"] += t.sessionCount.Load()
	totals["gauge_partial_command_bytes"] += t.partialBytes.Load()
	totals["gauge_uploads_waiting"] += t.waiterCount.Load()
}
