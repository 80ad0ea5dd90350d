package wire

import "encoding/binary"

// ScrubCut is the id of the KindCut value at which every replica starts a scrub.
const ScrubCut = ^uint64(0)

// LogHash is what a Digest says about one log. A hash of 0 is one that the sender no longer knows.
type LogHash struct {
	// Position is one that both replicas have applied up to, and Hash the sender's running hash there.
	Position, Hash uint64
	// CoarseHash is the running hash at Position rounded down to a multiple of CoarseStride. Replicas
	// remember those for longer.
	CoarseHash uint64
	// VouchedEnd is past the highest position at which a majority shares the sender's hash.
	VouchedEnd uint64
	// SeenDurable is the most that the receiver has reported as fsynced in this epoch.
	SeenDurable uint64
}

const (
	// CoarseStride is the distance between the positions of coarse hashes.
	CoarseStride = 256
	// LogHashSize is the size of a LogHash, and LogsPerDigest the most that fit the smallest MTU.
	LogHashSize   = 40
	LogsPerDigest = 30
)

// Append encodes the entry.
func (l *LogHash) Append(b []byte) []byte {
	for _, word := range [...]uint64{l.Position, l.Hash, l.CoarseHash, l.VouchedEnd, l.SeenDurable} {
		b = binary.BigEndian.AppendUint64(b, word)
	}
	return b
}

// Get decodes an entry from at least LogHashSize bytes.
func (l *LogHash) Get(b []byte) {
	for i, word := range [...]*uint64{&l.Position, &l.Hash, &l.CoarseHash, &l.VouchedEnd, &l.SeenDurable} {
		*word = binary.BigEndian.Uint64(b[8*i:])
	}
}

// ScrubResult is what a replica read from its stores at one cut: the body of a Scrub, with the epoch
// from its header.
type ScrubResult struct {
	// Epoch and Position, which is in the extra log, name the cut.
	Epoch    uint32
	Position uint64
	// Donors is the replicas of whose stores these are a copy that no scrub has confirmed, one bit each.
	Donors uint8
	// Sums has the start of each store's digest.
	Sums []uint64
}

// Append encodes the body.
func (s *ScrubResult) Append(b []byte) []byte {
	b = append(binary.BigEndian.AppendUint64(b, s.Position), s.Donors)
	for _, sum := range s.Sums {
		b = binary.BigEndian.AppendUint64(b, sum)
	}
	return b
}

// Get decodes a Scrub of a cluster with the given number of logs, reusing s.Sums. It changes nothing
// when it returns false.
func (s *ScrubResult) Get(h *Header, b []byte, logs int) bool {
	if len(b) != 9+8*logs {
		return false
	}
	s.Epoch, s.Position, s.Donors, s.Sums = h.Epoch, binary.BigEndian.Uint64(b), b[8], s.Sums[:0]
	for b = b[9:]; len(b) > 0; b = b[8:] {
		s.Sums = append(s.Sums, binary.BigEndian.Uint64(b))
	}
	return true
}
