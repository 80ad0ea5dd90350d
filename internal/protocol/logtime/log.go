package logtime

import (
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/counters"
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// One reading runs parked values until they number resumedValues or have written resumedBytes. The
// next reading goes on from there. These decide outcomes, so all replicas share them.
const (
	resumedValues = 1024
	resumedBytes  = stores.BatchBytes
)

// A machine that wants waking gets one call for each round of the log, so that commands wait for little.
// But commands that set deadlines must not outrun it, so a reading gives it one more for each bytesPerWake
// that they have written, up to maxWakes. These decide outcomes too.
const (
	bytesPerWake = 16 << 10
	maxWakes     = 32
)

// Config sets up the time of one log.
type Config struct {
	Cluster *cluster.Config
	Replica uint8
	// Records has an entry for each log, and is shared by them all.
	Records []Record
	Log     int
	// Pending is the batch that the log stores next, and Batches has its writes to each partition.
	Pending *stores.Batch
	Batches []*stores.Batch
	// Wall reads the replica's wall clock.
	Wall func() time.Time
	// Resume runs a parked value as if it had been decided at position, and returns the bytes of its
	// writes and replies.
	Resume func(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) (bytes int)
	// Wake calls the machine's Wake, if it has one.
	Wake func()
}

// Log is the time of one log. One goroutine at a time uses it, except for AddCounters.
type Log struct {
	config   Config
	record   *Record
	clock    Clock
	readings readings
	parked   parkedQueue
	proposer proposer

	// resumed is the envelope of the parked value that is running.
	resumed    wire.Envelope
	key, value []byte
	events     counters.Set[event]
	// offset is how far this replica's latest reading was from the majority's.
	offset atomic.Int64
}

// New makes a Log, which Load must fill.
func New(config Config) *Log {
	record := &config.Records[config.Log]
	return &Log{
		config: config, record: record, events: counters.New[event](eventNames),
		clock: Clock{own: record, records: config.Records[:config.Cluster.Partitions], batches: config.Batches},
	}
}

func (l *Log) isExtra() bool { return l.config.Log == l.config.Cluster.Partitions }

// Load reads the state from the store that its batches go to from now on.
func (l *Log) Load(store state.Reader) error {
	l.readings, l.parked, l.proposer = readings{replicas: len(l.config.Cluster.Replicas)}, parkedQueue{}, proposer{}
	if err := l.record.load(store); err != nil {
		return err
	}
	return stores.ScanKind(store, KeyWaiting, func(key, value []byte) bool {
		if len(key) == 0 {
			return l.readings.decode(value)
		}
		return l.parked.decode(key, value)
	})
}

// Clock returns the clock of the log's commands. Each value's first command follows its Begin, and its
// last is followed by Settle.
func (l *Log) Clock() *Clock { return &l.clock }

// InUse reports whether a command has needed the time.
func (l *Log) InUse() bool {
	return len(l.parked.all()) > 0 || l.record.time.Load() != 0 || l.record.alarm.Load() != never
}

// IsParked reports whether a copy of the value is parked.
func (l *Log) IsParked(envelope wire.Envelope) bool { return l.parked.has(&envelope) }

// Settle ends a value whose commands have run. If one of them wants readings, it undoes them all, parks
// the value and returns false.
func (l *Log) Settle(position uint64, envelope *wire.Envelope, body []byte) (ran bool) {
	if !l.clock.WantsReadings() {
		l.clock.commit()
		return true
	}
	invariant.Check(!l.clock.fresh, "a value is parked once")
	l.clock.undo()
	parked := *envelope
	// A stray bit would name a partition that no reading can stop.
	parked.Partitions &= l.clock.partitions
	if !l.parked.push(position, &parked, body) {
		l.events.Inc(parkingFull)
		return false
	}
	l.events.Inc(valueParked)
	l.key, l.value = parkedKey(l.key[:0], position), appendParked(l.value[:0], &parked, body)
	l.config.Pending.Put(state.Replication, l.key, l.value)
	return false
}

// Apply gives a value of KindReading, decided at position, its effect.
func (l *Log) Apply(position uint64, envelope *wire.Envelope, body []byte, out *packet.Outbox) {
	var taken wire.Reading
	if !taken.Get(envelope, body, l.config.Cluster.ID) || int(taken.Replica) >= l.readings.replicas || taken.Applied > position {
		l.events.Inc(malformedReading)
		return
	}
	l.events.Inc(readingApplied)
	r := &l.readings
	r.add(&taken)
	if offset, ok := r.offsetOf(int(l.config.Replica)); ok {
		l.offset.Store(offset)
	}
	if oldest, _, waiting := l.waitsBetween(); waiting && taken.Impatient && taken.Applied > oldest {
		r.giveUpOn(oldest)
	}
	if r.askedEnd != 0 {
		if now, ok := r.after(r.askedEnd - 1); ok {
			l.advance(now)
			r.askedEnd = 0
		}
	} else if taken.Asks {
		r.askedEnd = position + 1
	}
	wakes := min(l.resume(position, taken.Partitions, out)/bytesPerWake, maxWakes)
	if taken.Applied >= r.wokenEnd {
		wakes++
	}
	for ; wakes > 0 && l.record.alarmHasPassed(); wakes-- {
		l.wake()
		r.wokenEnd = position + 1
	}
	l.value = r.append(l.value[:0])
	l.config.Pending.Put(state.Replication, waitingKey, l.value)
}

// waitsBetween returns the first and last positions after which readings are wanted.
func (l *Log) waitsBetween() (oldest, newest uint64, waiting bool) {
	if parked := l.parked.all(); len(parked) > 0 {
		oldest, newest, waiting = parked[0].position, parked[len(parked)-1].position, true
	}
	switch asked := l.readings.askedEnd - 1; {
	case l.readings.askedEnd == 0:
		return oldest, newest, waiting
	case waiting:
		return min(oldest, asked), max(newest, asked), true
	default:
		return asked, asked, true
	}
}

func (l *Log) advance(now bounds) {
	if now.latest-now.earliest > agreement {
		l.events.Inc(clocksDisagreed)
	}
	l.record.update(l.config.Pending, now.earliest, never)
}

// resumable returns the time for the oldest parked value, if it has its readings.
func (l *Log) resumable() (bounds, bool) {
	if len(l.parked.all()) == 0 {
		return bounds{}, false
	}
	return l.readings.after(l.parked.all()[0].position)
}

// resume runs the parked values that have their readings, and returns the bytes that they wrote. The extra
// log can use only those partitions that the reading has stopped.
func (l *Log) resume(position, stopped uint64, out *packet.Outbox) (bytes int) {
	defer func() { l.clock.fresh, l.clock.latest = false, 0 }()
	for count := 0; count < resumedValues && bytes < resumedBytes; count++ {
		now, ok := l.resumable()
		if !ok || l.parked.all()[0].envelope.Partitions&^stopped != 0 {
			break
		}
		l.advance(now)
		value := l.parked.pop()
		l.key = parkedKey(l.key[:0], value.position)
		l.config.Pending.Delete(state.Replication, l.key)
		l.clock.fresh, l.clock.latest = true, now.latest
		l.resumed = value.envelope
		bytes += l.config.Resume(position, &l.resumed, value.body, out)
	}
	return bytes
}

// wake uses up the alarm. Only partitions have one.
func (l *Log) wake() {
	l.events.Inc(machineWoken)
	l.record.alarm.Store(never)
	l.record.store(l.config.Pending)
	l.clock.Begin(1 << l.config.Log)
	l.clock.fresh = true
	l.config.Wake()
	l.clock.fresh = false
	l.clock.commit()
}

// AddCounters adds the running totals of events, and the clock's offset, by name.
func (l *Log) AddCounters(totals map[string]uint64) {
	const gauge = "gauge_clock_offset_milliseconds"
	l.events.AddTo(totals)
	totals[gauge] = max(totals[gauge], uint64(l.offset.Load()/1000))
}
