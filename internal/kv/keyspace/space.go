package keyspace

import (
	"math"
	"math/bits"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/annex"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// farFuture, in the year 2200, is where clocks end. A later deadline never passes.
const farFuture = 7_258_118_400_000

// Space is one command's view of the keys in the partitions that it holds. Times are Unix milliseconds.
type Space struct {
	// Work is what the command has done so far.
	Work Work
	// Ticket is the command's place among those that want a reserved key: a lower one goes first. With 0
	// the command ignores reservations, as the clients that do not know of them must.
	Ticket int64
	// Blocked says that the command wrote a key which is reserved for a lower ticket.
	Blocked bool
	// AsOf, if set, is the time by which Load judges deadlines. It is for the replay of a script whose
	// keys have just been found unchanged, and so not expired.
	AsOf int64

	tx state.Tx
	// annex and clock are nil below level 2.
	annex annex.Tx
	clock state.Clock
	// loaded and changed are sets of partitions.
	heads           [cluster.MaxPartitions]head
	loaded, changed uint64
	// sweeping is the time up to which a sweep is doing chores. New ones go after those.
	sweeping int64
	// name and encoded are scratch for an annex key and its value.
	name, encoded []byte
}

// Work counts operations, and the bytes that they read.
type Work struct{ Operations, Read int }

// IsPlain reports, in a few nanoseconds, that tx holds one partition, in which the key is missing or a live
// string with no record. A command may then use tx as it is. It may be false for such a key too, so the
// caller's other way must have the same outcome.
func IsPlain(tx state.Tx, key []byte) bool {
	annexes, ok := tx.(annex.Tx)
	if !ok {
		return true
	}
	held := annexes.Partitions()
	if held == 0 || held&(held-1) != 0 {
		return false
	}
	partition := bits.TrailingZeros64(held)
	encoded, _ := annexes.AnnexGet(partition, nil)
	if len(encoded) == 0 {
		return true
	}
	var h head
	readNumbers(encoded, &h.records, &h.stamp, &h.flushes, &h.freed)
	if h.plain() {
		return true
	}
	filtered, ok := tx.(annex.FilteredTx)
	return ok && !h.flushing() && filtered.AnnexLacks(partition, key)
}

// Begin starts a command. A Space may be used again after End or Rollback.
func (s *Space) Begin(tx state.Tx) {
	s.Work, s.Ticket, s.Blocked, s.AsOf, s.sweeping = Work{}, 0, false, 0, 0
	s.tx, s.annex, s.clock, s.loaded, s.changed = tx, nil, nil, 0, 0
	if annexes, ok := annex.Of(tx); ok {
		if clock, ok := state.ClockOf(tx); ok {
			s.annex, s.clock = annexes, clock
		}
	}
}

// Upgraded reports whether the log is at level 2. Below it there are only plain strings.
func (s *Space) Upgraded() bool { return s.annex != nil }

// End stores what the command changed in the heads.
func (s *Space) End() {
	for rest := s.changed; rest != 0; rest &= rest - 1 {
		partition := bits.TrailingZeros64(rest)
		s.encoded = s.heads[partition].appendTo(s.encoded[:0])
		s.annex.AnnexPut(partition, nil, s.encoded)
	}
	s.changed = 0
}

// Rollback undoes the command's writes so far.
func (s *Space) Rollback() {
	s.tx.Rollback()
	s.loaded, s.changed = 0, 0
}

func (s *Space) head(partition int) *head {
	h := &s.heads[partition]
	if s.loaded>>partition&1 == 0 {
		s.loaded |= 1 << partition
		encoded, _ := s.annex.AnnexGet(partition, nil)
		h.decode(encoded)
	}
	return h
}

func (s *Space) changeHead(partition int) *head {
	s.changed |= 1 << partition
	return s.head(partition)
}

func (s *Space) nextStamp(partition int) int64 {
	h := s.changeHead(partition)
	h.stamp++
	return h.stamp
}

// Token returns a stamp of the key's partition that is also at least the time in microseconds. So it
// is above those given out after a backup from which the cluster was then restored.
func (s *Space) Token(key []byte) int64 {
	earliest, _ := s.clock.Now()
	h := s.changeHead(s.annex.PartitionOf(key))
	h.stamp = max(h.stamp+1, earliest.UnixMicro())
	return h.stamp
}

// Now returns the bounds of state.Clock.
func (s *Space) Now() (earliest, latest time.Time) { return s.clock.Now() }

// After returns the deadline of a lifetime that starts now. It errs on the late side.
func (s *Space) After(lifetime int64) int64 {
	_, latest := s.clock.Now()
	start := latest.Add(time.Millisecond - 1).UnixMilli()
	if lifetime > math.MaxInt64-max(start, 0) {
		return math.MaxInt64
	}
	return start + lifetime
}

func (s *Space) passed(moment int64) bool {
	return moment < farFuture && s.clock.Passed(time.UnixMilli(moment))
}

// named returns an annex key that is valid until the next one is made.
func (s *Space) named(prefix byte, rest []byte) []byte {
	s.name = append(append(s.name[:0], prefix), rest...)
	return s.name
}
