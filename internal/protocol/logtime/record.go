package logtime

import (
	"encoding/binary"
	"math"
	"sync/atomic"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// The first bytes of this package's keys in the Replication space.
const (
	// KeyRecord: a log's Record.
	KeyRecord = 'k'
	// KeyWaiting: the latest readings. With a position: the value that is parked there.
	KeyWaiting = 'n'
	// KeyAnnex and a key of the state machine's: see package annex.
	KeyAnnex = 'x'
)

// Restored reports whether a record of the Replication space belongs to the data, and so outlives the
// cluster whose backup holds it.
func Restored(key []byte) bool { return len(key) > 0 && (key[0] == KeyRecord || key[0] == KeyAnnex) }

var (
	be         = binary.BigEndian
	recordKey  = []byte{KeyRecord}
	waitingKey = []byte{KeyWaiting}
)

// instant is a time in microseconds since 1970.
type instant = int64

// never is the alarm of a machine that does not want to be woken.
const never instant = math.MaxInt64

// instantOf rounds up, so that a deadline does not move forward.
func instantOf(t time.Time) instant {
	switch seconds := t.Unix(); {
	case seconds < 0:
		return 0
	case seconds >= never/1e6-1:
		return never
	}
	return t.Add(time.Microsecond - 1).UnixMicro()
}

// Record is a log's time and alarm. The log's worker changes it,
// and so does the extra log's while the partition waits at a marker.
type Record struct {
	time, alarm atomic.Int64
}

const recordSize = 16

func (r *Record) load(store state.Reader) error {
	value, found, err := store.Get(state.Replication, recordKey, nil)
	switch {
	case err != nil:
		return err
	case !found:
		r.set(0, never)
	case len(value) != recordSize:
		return stores.ErrBadRecord
	default:
		r.set(instant(be.Uint64(value)), instant(be.Uint64(value[8:])))
	}
	return nil
}

func (r *Record) set(now, alarm instant) {
	r.time.Store(now)
	r.alarm.Store(alarm)
}

// update moves the time forward and the alarm back, and adds the record to batch if that changes it.
func (r *Record) update(batch *stores.Batch, now, alarm instant) {
	oldTime, oldAlarm := r.time.Load(), r.alarm.Load()
	if now > oldTime || alarm < oldAlarm {
		r.set(max(now, oldTime), min(alarm, oldAlarm))
		r.store(batch)
	}
}

func (r *Record) store(batch *stores.Batch) {
	var value [recordSize]byte
	be.PutUint64(value[0:], uint64(r.time.Load()))
	be.PutUint64(value[8:], uint64(r.alarm.Load()))
	batch.Put(state.Replication, recordKey, value[:])
}

func (r *Record) alarmHasPassed() bool {
	return r.alarm.Load() <= r.time.Load() && r.alarm.Load() != never
}
