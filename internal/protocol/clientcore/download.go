package clientcore

import (
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	// maxDownloadBytes bounds the memory of a lane's partly received results.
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
}

type span struct{ start, end int }

func (d *download) restart() { d.pulling, d.retries = false, 0 }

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

func (l *lane) takePart(now time.Duration, v *value, replica int, head *wire.ReplyHead, part []byte) wire.Fault {
	if len(part) == 0 || v.isControl() || v.download != nil && v.download.total != int(head.Total) {
		return wire.BadBody
	}
	if v.download == nil {
		v.download = &download{total: int(head.Total)}
	}
	d := v.download
	d.partSize = max(d.partSize, len(part))
	if !d.pulling {
		d.source, d.pulling = replica, true
		v.responders = members.Set(0).With(replica)
		l.setDue(v, false)
		l.setFlight(v, 0)
		if d.result == nil && (l.parked.head != nil || !l.reserve(d)) {
			l.parked.pushBack(v)
		} else {
			l.startTimer(now, v)
		}
	}
	if d.result == nil {
		return wire.OK
	}
	if d.add(int(head.Offset), part) {
		d.retries, l.timer.rounds = 0, 0
		if v.list == &l.timers {
			l.startTimer(now, v)
		}
	}
	if d.have == d.total {
		return l.completeDownload(v)
	}
	if d.burstEnd == 0 || d.partSize == len(part) && head.Offset == 0 {
		d.expectBurstFrom(0)
	}
	if replica == d.source && max(d.have, int(head.Offset)+len(part)) >= d.burstEnd {
		l.pulls.pushBack(v)
	}
	return wire.OK
}

func (l *lane) completeDownload(v *value) wire.Fault {
	fault := l.complete(v, v.download.result)
	if fault != wire.OK {
		l.dropDownload(v)
		l.retry(v)
	}
	return fault
}

func (l *lane) dropDownload(v *value) {
	if v.download != nil {
		l.downloadBytes -= len(v.download.result)
		v.download = nil
	}
}

func (l *lane) reserve(d *download) bool {
	if l.downloadBytes+d.total > maxDownloadBytes {
		return false
	}
	l.downloadBytes += d.total
	d.result = make([]byte, d.total)
	return true
}

// pullAgain repeats a Pull that brought nothing, unless that has been tried.
func (l *lane) pullAgain(v *value) bool {
	d := v.download
	if d == nil || !d.pulling || d.retries == pullRetries {
		return false
	}
	d.retries++
	l.pulls.pushBack(v)
	return true
}

func (l *lane) sendPulls(now time.Duration, out *packet.Outbox) {
	for v := l.parked.head; v != nil && l.reserve(v.download); v = l.parked.head {
		l.pulls.pushBack(v)
	}
	for v := l.pulls.head; v != nil; v = l.pulls.head {
		d := v.download
		d.expectBurstFrom(d.have)
		head := wire.ReplyHead{Session: l.session, Seq: v.seq, Offset: uint32(d.have)}
		encoded, h := head.Bytes(), l.header(wire.Pull)
		out.Add(l.p.members.Replicas[d.source], h.Build(out, encoded[:]))
		l.p.events.Inc(pullsSent)
		l.startTimer(now, v)
	}
}
