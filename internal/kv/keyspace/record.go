package keyspace

import (
	"encoding/binary"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/annex"
)

// The first bytes of annex keys.
const (
	prefixFlushCursor = 'c'
	prefixChore       = 'd'
	prefixField       = 'f'
	prefixRecord      = annex.Filtered
	prefixScript      = 's'
)

// Type is what a key holds.
type Type int64

// The types. A missing key has None.
const (
	None Type = iota
	String
	Hash
)

// place orders chores. The stamp is 0 where there is no chore.
type place struct{ due, stamp int64 }

func (p place) appendKey(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(append(b, prefixChore), uint64(p.due))
	return binary.BigEndian.AppendUint64(b, uint64(p.stamp))
}

func placeOf(key []byte) place {
	return place{int64(binary.BigEndian.Uint64(key[1:])), int64(binary.BigEndian.Uint64(key[9:]))}
}

// head sums up a partition's annex.
type head struct {
	records, stamp int64
	// flushes counts them. While freed is behind it, only keys whose record has this count are alive.
	flushes, freed int64
	// swept has no chore before it, so that a sweep does not pass over those that it has deleted.
	swept                place
	scripts, scriptBytes int64
}

func (h *head) flushing() bool { return h.freed != h.flushes }

// plain reports whether every key of the partition is a live string with no record.
func (h *head) plain() bool { return h.records == 0 && !h.flushing() }

func (h *head) appendTo(b []byte) []byte {
	return appendNumbers(b, h.records, h.stamp, h.flushes, h.freed, h.swept.due, h.swept.stamp, h.scripts, h.scriptBytes)
}

func (h *head) decode(b []byte) {
	readNumbers(b, &h.records, &h.stamp, &h.flushes, &h.freed, &h.swept.due, &h.swept.stamp, &h.scripts, &h.scriptBytes)
}

// record is what is known of a key beside a string's value.
type record struct {
	Type Type
	// Deadline is 0 for a key that does not expire.
	Deadline int64
	chore    place
	// flushes is the head's count when the record was written.
	flushes int64
	// A hash has its fields under id, so that it can be removed or renamed without them. Added counts
	// the fields that it ever got, and orders them.
	id, Fields, added int64
	// version is what watchers remember until watchedUntil. A write clears it.
	version, watchedUntil int64
	ticket, reservedUntil int64
}

func (r *record) appendTo(b []byte) []byte {
	return appendNumbers(b, int64(r.Type), r.Deadline, r.chore.due, r.chore.stamp, r.flushes,
		r.id, r.Fields, r.added, r.version, r.watchedUntil, r.ticket, r.reservedUntil)
}

func (r *record) decode(b []byte) {
	readNumbers(b, (*int64)(&r.Type), &r.Deadline, &r.chore.due, &r.chore.stamp, &r.flushes,
		&r.id, &r.Fields, &r.added, &r.version, &r.watchedUntil, &r.ticket, &r.reservedUntil)
}

// appendNumbers writes varints, and leaves out the zeros at the end.
func appendNumbers(b []byte, numbers ...int64) []byte {
	for len(numbers) > 0 && numbers[len(numbers)-1] == 0 {
		numbers = numbers[:len(numbers)-1]
	}
	for _, number := range numbers {
		b = binary.AppendVarint(b, number)
	}
	return b
}

// readNumbers gives 0 for those that are left out.
func readNumbers(b []byte, numbers ...*int64) {
	for _, number := range numbers {
		if *number = 0; len(b) > 0 {
			var size int
			*number, size = binary.Varint(b)
			b = b[max(size, 0):]
		}
	}
}
