package logtime

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Bounds on the values that one log has parked. They decide outcomes, so all replicas share them.
const (
	maxParked      = 16 << 10
	maxParkedBytes = 8 * wire.MaxCommand
)

// keptBuffer is the largest buffer that the queue keeps for another value.
const keptBuffer = 2 << 10

// parkedValue is a client's value that waits for readings. The body of a fragment is its whole command.
type parkedValue struct {
	position uint64
	envelope wire.Envelope
	body     []byte
}

type valueID struct {
	session uint64
	seq     uint32
}

// parkedQueue holds parked values in the order of their positions.
type parkedQueue struct {
	// values[head:] are parked. The slots before and beyond them keep their buffers.
	values []parkedValue
	head   int
	bytes  int
	ids    map[valueID]bool
}

func (q *parkedQueue) all() []parkedValue { return q.values[q.head:] }

func (q *parkedQueue) has(envelope *wire.Envelope) bool {
	return len(q.ids) > 0 && q.ids[valueID{envelope.Session, envelope.Seq}]
}

// push copies a value into the queue, or returns false if there is no room.
func (q *parkedQueue) push(position uint64, envelope *wire.Envelope, body []byte) bool {
	count := len(q.all())
	if count == maxParked || q.bytes+len(body) > maxParkedBytes {
		return false
	}
	if q.head >= count {
		for i := range count {
			q.values[i], q.values[q.head+i] = q.values[q.head+i], q.values[i]
		}
		q.values, q.head = q.values[:count], 0
	}
	q.values = slices.Grow(q.values, 1)[:len(q.values)+1]
	slot := &q.values[len(q.values)-1]
	*slot = parkedValue{position, *envelope, append(slot.body[:0], body...)}
	if q.ids == nil {
		q.ids = map[valueID]bool{}
	}
	q.ids[valueID{envelope.Session, envelope.Seq}] = true
	q.bytes += len(body)
	return true
}

// pop removes the oldest value. Its body is valid until the next push.
func (q *parkedQueue) pop() parkedValue {
	oldest := q.values[q.head]
	if cap(oldest.body) > keptBuffer {
		q.values[q.head].body = nil
	}
	q.head++
	q.bytes -= len(oldest.body)
	delete(q.ids, valueID{oldest.envelope.Session, oldest.envelope.Seq})
	return oldest
}

func parkedKey(b []byte, position uint64) []byte {
	return be.AppendUint64(append(b, KeyWaiting), position)
}

// appendParked encodes a value with the extra log's envelope, in whichever log it is.
func appendParked(b []byte, envelope *wire.Envelope, body []byte) []byte {
	var head [wire.ExtraEnvelopeSize]byte
	envelope.Put(head[:], true)
	return append(append(b, head[:]...), body...)
}

// decode pushes a stored value, whose key is its position.
func (q *parkedQueue) decode(key, value []byte) bool {
	var envelope wire.Envelope
	body, ok := envelope.Get(value, true)
	return ok && len(key) == 8 && q.push(be.Uint64(key), &envelope, body)
}
