package logtime

import (
	"slices"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/stores"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/packet"
)

const (
	ms        = time.Millisecond
	clusterID = 7
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// rig is replica 0 in the log of a cluster's one partition. Its commands only ask for the time.
type rig struct {
	*Log
	t        testing.TB
	pending  stores.Batch
	position uint64
	wall     time.Time
	// ran has the bounds that each resumed value saw, counted from noon.
	ran   [][2]time.Duration
	wakes int
}

func newRig(t testing.TB, replicas int) *rig {
	r := &rig{t: t, position: 10, wall: noon}
	r.Log = New(Config{
		Cluster: &cluster.Config{
			ID: clusterID, Partitions: 1, Replicas: make([]cluster.Replica, replicas), Heartbeat: 10 * ms, FailureTimeout: 40 * ms,
		},
		Records: make([]Record, 2), Pending: &r.pending, Batches: []*stores.Batch{&r.pending},
		Wall: func() time.Time { return r.wall },
		Wake: func() {
			r.wakes++
			r.clock.WakeAt(noon)
		},
		Resume: func(position uint64, envelope *wire.Envelope, body []byte, _ *packet.Outbox) int {
			r.clock.Begin(1)
			earliest, latest := r.clock.Now()
			r.ran = append(r.ran, [2]time.Duration{earliest.Sub(noon), latest.Sub(noon)})
			r.Settle(position, envelope, body)
			return len(body)
		},
	})
	r.readings.replicas = replicas
	r.record.set(0, never)
	return r
}

func (r *rig) command(size int) {
	r.clock.Begin(1)
	r.clock.Now()
	if r.Settle(r.position, &wire.Envelope{Session: r.position}, make([]byte, size)) {
		r.t.Fatal("a command got the time without readings")
	}
	r.position++
}

func (r *rig) apply(value []byte) {
	var envelope wire.Envelope
	if body, ok := envelope.Get(value, false); ok {
		r.Apply(r.position, &envelope, body, nil)
	}
	r.position++
}

func (r *rig) read(replica uint8, offset time.Duration, impatient bool) {
	reading := wire.Reading{Replica: replica, Wall: noon.Add(offset).UnixMicro(), Applied: r.position, Impatient: impatient}
	r.apply(reading.Append(nil, clusterID, false))
}

func TestBoundsComeFromAMajority(t *testing.T) {
	const hour = time.Hour
	for _, c := range []struct {
		replicas int
		// Only the last of the readings may let the command run.
		readings  []time.Duration
		impatient bool
		want      [2]time.Duration
	}{
		{1, []time.Duration{hour}, false, [2]time.Duration{hour, hour}},
		{3, []time.Duration{5 * ms, ms}, false, [2]time.Duration{ms, 5 * ms}},
		{3, []time.Duration{0, hour, ms}, false, [2]time.Duration{ms, ms}},
		{3, []time.Duration{-hour, 0, ms}, false, [2]time.Duration{0, 0}},
		{3, []time.Duration{0, hour}, true, [2]time.Duration{0, hour}},
		{5, []time.Duration{hour, hour, 0, ms, 2 * ms}, false, [2]time.Duration{2 * ms, 2 * ms}},
		{5, []time.Duration{-hour, 0, ms, 2 * ms}, false, [2]time.Duration{0, ms}},
	} {
		r := newRig(t, c.replicas)
		r.command(0)
		for replica, offset := range c.readings {
			if len(r.ran) > 0 {
				t.Errorf("%v: ran after %d readings", c.readings, replica)
			}
			r.read(uint8(replica), offset, c.impatient)
		}
		if !slices.Equal(r.ran, [][2]time.Duration{c.want}) {
			t.Errorf("%v gave %v", c.readings, r.ran)
		}
	}
}

func TestAWrongClockShowsInItsReplicasGauge(t *testing.T) {
	r, totals := newRig(t, 3), map[string]uint64{}
	r.command(0)
	for replica, offset := range []time.Duration{-time.Second, 0, 0} {
		r.read(uint8(replica), offset, false)
	}
	if r.AddCounters(totals); totals["gauge_clock_offset_milliseconds"] != 1000 {
		t.Error(totals)
	}
}

func TestParkingAndEachReadingsWorkAreBounded(t *testing.T) {
	for _, c := range []struct{ size, parked, perReading int }{
		{0, maxParked, resumedValues},
		{wire.MaxCommand, maxParkedBytes / wire.MaxCommand, resumedBytes / wire.MaxCommand},
	} {
		r := newRig(t, 1)
		for range c.parked + 1 {
			r.command(c.size)
		}
		for want := c.perReading; want <= c.parked; want += c.perReading {
			value, _ := r.Propose(0, r.position, nil)
			if r.apply(value); len(r.ran) != want {
				t.Fatalf("%d values of %d bytes have run, not %d", len(r.ran), c.size, want)
			}
		}
		if value, due := r.Propose(time.Hour, r.position, nil); value != nil || due != Never {
			t.Errorf("with nothing parked it proposes %x, and looks again at %v", value, due)
		}
	}
}

func TestAMachineIsWokenOnceARoundUnlessCommandsWriteMuch(t *testing.T) {
	r := newRig(t, 3)
	r.record.set(noon.UnixMicro(), noon.UnixMicro())
	round := func(want int) {
		t.Helper()
		applied := r.position
		for replica := range uint8(3) {
			reading := wire.Reading{Replica: replica, Wall: noon.UnixMicro(), Applied: applied}
			r.apply(reading.Append(nil, clusterID, false))
		}
		if r.wakes != want {
			t.Errorf("%d wakes, not %d", r.wakes, want)
		}
		r.wakes = 0
	}
	round(1)
	r.command(3 * bytesPerWake)
	round(1 + 3)
	r.command(wire.MaxCommand)
	round(1 + maxWakes)
}

// proposals counts what the replica proposes in a minute, all of which is decided, while its peers are silent.
func (r *rig) proposals() (count int) {
	for now := time.Second; now < time.Minute; {
		value, due := r.Propose(now, r.position, nil)
		if now = due; value != nil {
			r.apply(value)
			count++
		}
	}
	return count
}

func TestAReplicaWithoutAMajorityProposesEverMoreRarely(t *testing.T) {
	waiting := newRig(t, 3)
	waiting.command(0)
	early := newRig(t, 3)
	early.record.set(0, noon.Add(-ms).UnixMicro())
	for _, r := range []*rig{waiting, early} {
		if count := r.proposals(); count < 3 || count > 30 || len(r.ran)+r.wakes > 0 {
			t.Errorf("%d readings, %d commands and %d wakes", count, len(r.ran), r.wakes)
		}
	}
}

func FuzzReading(f *testing.F) {
	for _, reading := range []wire.Reading{{Wall: 1, Applied: 11}, {Replica: 6}, {Wall: never, Applied: 11, Asks: true}, {Wall: -1}, {Applied: 99}} {
		f.Add(reading.Append(nil, clusterID, false))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		r := newRig(t, 3)
		r.command(0)
		r.apply(value)
		if len(r.ran) > 0 || r.record.time.Load() != 0 {
			t.Fatal("one reading made a majority")
		}
		r.read(1, 0, false)
		r.read(2, 0, false)
		if len(r.ran) != 1 || r.ran[0][0] > 0 || r.ran[0][1] < 0 {
			t.Fatalf("two right clocks gave %v", r.ran)
		}
	})
}
