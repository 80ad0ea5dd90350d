package logtime

import (
	"math"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

const (
	// askPause is the least time between two requests for readings that an alarm causes. Commands take
	// their own readings, so an alarm only frees space, and can wait.
	askPause = 100 * time.Millisecond
	// maxDoublings bounds how far a pause grows while proposing changes nothing.
	maxDoublings = 7
	// longestPatience, in failure timeouts, bounds the wait for the readings beyond a majority.
	longestPatience = 25
	// wallCheck is how often a distant alarm is compared with the wall clock, which may jump.
	wallCheck = time.Second
)

// Never is the time that Propose returns when only a decided value can bring work.
const Never = time.Duration(math.MaxInt64)

// proposer is what this replica has proposed. It is not replicated.
type proposer struct {
	// sentApplied is Applied in the latest reading, sentAt its time, and repeats counts the readings
	// since one was new.
	sentApplied uint64
	sentAt      time.Duration
	repeats     int
	// disputedEnd is one past a position whose majority of readings has disagreed since disputedSince.
	disputedEnd   uint64
	disputedSince time.Duration
	// askedAt is when this replica last asked for readings, and asks how often for the alarm askedFor.
	askedAt  time.Duration
	askedFor instant
	asks     int
}

// Propose appends a reading to buffer if this replica owes the log one. Applied is the first position
// that it has not stored. It returns when to call it again if no value is applied first.
func (l *Log) Propose(now time.Duration, applied uint64, buffer []byte) (value []byte, due time.Duration) {
	p, reading := &l.proposer, wire.Reading{Replica: l.config.Replica, Applied: applied}
	oldest, newest, waiting := l.waitsBetween()
	_, resumable := l.resumable()
	backlog := resumable || l.record.alarmHasPassed()
	landed := l.readings.latest[l.config.Replica].applied >= p.sentApplied
	reading.Impatient = waiting && l.losesPatience(now, oldest)
	switch {
	case waiting && newest >= p.sentApplied, backlog && landed:
		p.repeats = 0
	case waiting || backlog || l.readings.absent.Has(int(l.config.Replica)):
		if due = p.sentAt + l.pause(landed); now < due {
			return nil, due
		}
		if landed {
			p.repeats++
		}
	default:
		if due = l.askDue(now); now < due {
			return nil, due
		}
		reading.Asks, p.askedAt, p.asks = true, now, p.asks+1
	}
	reading.Wall = instantOf(l.config.Wall())
	if l.isExtra() {
		for i := range min(len(l.parked.all()), resumedValues) {
			reading.Partitions |= l.parked.all()[i].envelope.Partitions
		}
	}
	p.sentApplied, p.sentAt = applied, now
	l.events.Inc(readingProposed)
	return reading.Append(buffer, l.config.Cluster.ID, l.isExtra()), now + l.config.Cluster.Heartbeat
}

// losesPatience reports whether to do without the missing readings from after a position. The wait
// grows with the error that they could save.
func (l *Log) losesPatience(now time.Duration, position uint64) bool {
	p, timeout := &l.proposer, l.config.Cluster.FailureTimeout
	known, enough := l.readings.after(position)
	if enough || known == (bounds{}) {
		return false
	}
	if p.disputedEnd != position+1 {
		p.disputedEnd, p.disputedSince, p.repeats = position+1, now, 0
	}
	spread := time.Duration(min(known.latest-known.earliest, (longestPatience*timeout).Microseconds())) * time.Microsecond
	return now >= p.disputedSince+max(spread, timeout)
}

// pause is the wait before a reading is repeated. One that is in the log is repeated only to say that
// this replica is impatient, or for a peer that returns to find it out of date.
func (l *Log) pause(landed bool) time.Duration {
	if !landed {
		return l.config.Cluster.Heartbeat
	}
	return l.config.Cluster.FailureTimeout << min(l.proposer.repeats, maxDoublings)
}

// askDue returns when to ask for readings because of the alarm, or when to look again.
func (l *Log) askDue(now time.Duration) time.Duration {
	p, alarm := &l.proposer, l.record.alarm.Load()
	if alarm == never {
		return Never
	}
	if ahead := alarm - instantOf(l.config.Wall()); ahead > 0 {
		return now + time.Duration(min(ahead, wallCheck.Microseconds()))*time.Microsecond
	}
	if p.askedFor != alarm {
		p.askedFor, p.asks = alarm, 0
	}
	// A clock that is far ahead asks in vain, and so ever more rarely.
	return p.askedAt + askPause<<min(p.asks, maxDoublings)
}
