package engine

import (
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/crosscheck"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// execute gives one decided value its effect. Everything here but the sending of replies depends on
// the logs alone. A malformed value is a no-op on every replica.
func (l *replicaLog) execute(position uint64, value []byte, out *packet.Outbox) error {
	if len(value) == 0 {
		return nil
	}
	var envelope wire.Envelope
	body, ok := envelope.Get(value, l.isExtra)
	switch {
	case !ok:
	case envelope.Kind == wire.KindMarker:
		if ok = !l.isExtra && envelope == wire.Marker(l.node.config.ID, envelope.Session); ok {
			l.waitsFor = max(l.waitsFor, envelope.Session)
		}
	case envelope.Kind == wire.KindCut:
		ok = l.isExtra // The extra log has taken it already.
	case envelope.Kind == wire.KindLevel:
		if ok = envelope == wire.LevelChange(l.node.config.ID, wire.Level2); ok {
			l.setLevel(max(l.level, wire.Level2))
		}
	case envelope.Kind == wire.KindReading:
		if l.level >= wire.Level2 || l.clock.InUse() {
			l.clock.Apply(position, &envelope, body, out)
		}
	default:
		return l.sessions.Apply(position, &envelope, body, out)
	}
	if !ok {
		l.node.events.Inc(malformedValue)
	}
	return nil
}

// executor runs one log's commands on the state machine.
type executor struct {
	machine state.Machine
	events  counters.Set[event]
	tx      tx
	hash    *runningHash
	// commands counts those in the pending batch.
	commands int
	reply    []byte
}

// reset starts a batch.
func (x *executor) reset() { x.tx.err, x.commands = nil, 0 }

// run applies one command and appends its outcome to result.
func (x *executor) run(machine state.Machine, command, result []byte) []byte {
	x.commands++
	x.tx.begin()
	reply := machine.Apply(&x.tx, command, x.reply[:0])
	if len(reply) > wire.MaxReply && x.tx.outcome == wire.Applied {
		x.tx.outcome = wire.ReplyTooLarge
	}
	if x.tx.outcome != wire.Applied {
		x.tx.Rollback()
		x.events.Inc(commandRejected)
	}
	start := len(result)
	result = wire.AppendOutcome(result, x.tx.outcome, reply)
	var writes uint64
	if x.tx.written > 0 {
		writes = x.tx.sumWrites()
	}
	x.hash.current = x.hash.current.MixCommand(result[start:], writes)
	// The machine may have returned memory that is not the buffer, so grow the buffer apart from it.
	if len(reply) > cap(x.reply) && len(reply) <= wire.MaxReply {
		x.reply = make([]byte, 0, min(2*len(reply), wire.MaxReply))
	}
	return result
}

// runningHash is one log's hash of all that it has applied, written and replied since it reached level 2.
type runningHash struct {
	current crosscheck.Hash
	// unstored has the hash after each value of the pending batch, and history those that are stored.
	unstored []crosscheck.Hash
	history  crosscheck.History
}

func (r *runningHash) load(p stores.Position) {
	r.current, r.unstored = crosscheck.Hash(p.Hash), r.unstored[:0]
	r.history.Reset(p.Applied, r.current)
}

// endValue follows a value, which was applied at a level.
func (r *runningHash) endValue(value []byte, level wire.Level) {
	if r.current = r.current.MixValue(value); level < wire.Level2 {
		r.current = 0
	}
	r.unstored = append(r.unstored, r.current)
}

// publish follows the write of the pending batch.
func (r *runningHash) publish() {
	r.history.Extend(r.unstored)
	r.unstored = r.unstored[:0]
}
