package clientcore

import (
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const (
	// maxDownloadBytes bounds the memory of a session's partly received results.
	maxDownloadBytes = wire.MaxResult
	// maxEarlyParts bounds the parts of one result that are kept past a gap.
	maxEarlyParts = 2 * wire.PullWindow
	// pullRetries is how often a Pull is repeated before the value is sent again.
	pullRetries = 1
)

// download gathers a result that takes several packets. Its fields count bytes.
type download struct {
	// The result is nil while the value is parked.
	total  int
	result []byte
	// have is the prefix that has come, and early what has come past it, by offset.
	have  int
	early []span
	// source is the replica to pull from, while pulling is set. Its present burst ends at burstEnd.
	source   int
	pulling  bool
	burstEnd int
	partSize int
	retries  int
	// deaf has the sources that ignored their Pulls. A replica may reach a proposer that cannot reach it.
	deaf members.Set
}

type span struct{ start, end int }

// restart gives up on the source. If there was none, or none is left, every replica gets another chance.
func (d *download) restart(all members.Set) {
	if d.pulling && d.retries == pullRetries {
		d.deaf = d.deaf.With(d.source)
	}
	if !d.pulling || d.deaf == all {
		d.deaf = 0
	}
	d.pulling, d.retries = false, 0
}

func (d *download) expectBurstFrom(offset int) {
	d.burstEnd = min(offset+wire.PullWindow*d.partSize, d.total)
}

// add stores a part and reports whether it is new.
func (d *download) add(offset int, part []byte) bool {
	at, known := slices.BinarySearchFunc(d.early, offset, func(s span, start int) int { return s.start - start })
	end := offset + len(part)
	if known || end <= d.have || offset > d.have && len(d.early) == maxEarlyParts {
		return false
	}
	copy(d.result[offset:], part)
	if offset > d.have {
		d.early = slices.Insert(d.early, at, span{offset, end})
		return true
	}
	joined := 0
	for d.have = end; joined < len(d.early) && d.early[joined].start <= d.have; joined++ {
		d.have = max(d.have, d.early[joined].end)
	}
	d.early = slices.Delete(d.early, 0, joined)
	return true
}

// endsBurst reports whether a replica's part is the last that comes without another Pull.
func (d *download) endsBurst(replica, offset, length int) bool {
	if d.burstEnd == 0 || d.partSize == length && offset == 0 {
		d.expectBurstFrom(0)
	}
	return replica == d.source && max(d.have, offset+length) >= d.burstEnd
}

// downloads shares a session's memory among its long results, and says which to pull next.
type downloads struct {
	bytes int
	// pulls holds the values with a Pull to send, and parked those that have to wait for memory.
	pulls, parked list
}

// admit gives a value's result its memory, or parks it behind those that already wait.
func (d *downloads) admit(v *value) bool {
	if v.download.result == nil && (d.parked.head != nil || !d.reserve(v.download)) {
		d.parked.pushBack(v)
		return false
	}
	return true
}

func (d *downloads) reserve(one *download) bool {
	if d.bytes+one.total > maxDownloadBytes {
		return false
	}
	d.bytes += one.total
	one.result = make([]byte, one.total)
	return true
}

func (d *downloads) drop(v *value) {
	if v.download != nil {
		d.bytes -= len(v.download.result)
		v.download = nil
	}
}

func (d *downloads) pull(v *value) { d.pulls.pushBack(v) }

// pullAgain repeats a Pull that brought nothing, unless that has been tried.
func (d *downloads) pullAgain(v *value) bool {
	one := v.download
	if one == nil || !one.pulling || one.retries == pullRetries {
		return false
	}
	one.retries++
	d.pull(v)
	return true
}

// nextPull returns a value for which to send a Pull now, or nil.
func (d *downloads) nextPull() *value {
	v := d.pulls.head
	if v == nil {
		if v = d.parked.head; v == nil || !d.reserve(v.download) {
			return nil
		}
	}
	v.unlink()
	v.download.expectBurstFrom(v.download.have)
	return v
}
