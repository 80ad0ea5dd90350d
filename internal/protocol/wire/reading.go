package wire

import (
	"encoding/binary"
	"math/bits"
)

// KindReading, from level 2 on, is a replica's reading of its wall clock; see Reading.
const KindReading Kind = 8

// Reading is a value that brings time into a log.
type Reading struct {
	Replica uint8
	// Wall is the replica's clock, in microseconds since 1970.
	Wall int64
	// Applied is the first position of this log that the replica had not applied when it read its clock.
	// So the reading is later than the submission of every value below it.
	Applied uint64
	// Asks has every replica take a reading. Impatient says that the replica has waited long enough
	// for the readings that are missing.
	Asks, Impatient bool
	// Partitions, in the extra log, is the set that the commands which wait for readings involve.
	Partitions uint64
}

const readingBodySize = 17

// MaxReadingSize is the size of a reading in the extra log.
const MaxReadingSize = ExtraEnvelopeSize + readingBodySize

// Append encodes the whole value. It repeats the cluster id, so that a stray value is not taken for a
// reading, and names the replica as its one responder, which is then the first to propose its markers.
func (r *Reading) Append(b []byte, cluster uint32, extraLog bool) []byte {
	var head [ExtraEnvelopeSize]byte
	envelope := Envelope{Kind: KindReading, Responders: 1 << r.Replica, Client: cluster, Partitions: r.Partitions}
	envelope.Put(head[:], extraLog)
	b = append(b, head[:EnvelopeSizeIn(extraLog)]...)
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, uint64(r.Wall)), r.Applied)
	return append(b, bit(r.Asks, 0)|bit(r.Impatient, 1))
}

// Get decodes a value of KindReading, or returns false if it is not a reading of this cluster.
func (r *Reading) Get(envelope *Envelope, body []byte, cluster uint32) bool {
	if len(body) != readingBodySize || envelope.Client != cluster || bits.OnesCount8(envelope.Responders) != 1 {
		return false
	}
	*r = Reading{
		Replica: uint8(bits.TrailingZeros8(envelope.Responders)), Partitions: envelope.Partitions,
		Wall: int64(binary.BigEndian.Uint64(body)), Applied: binary.BigEndian.Uint64(body[8:]),
		Asks: body[16]&1 != 0, Impatient: body[16]&2 != 0,
	}
	return r.Wall >= 0
}
