package clientcore

import (
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func openValues(count int) (*window, []*value) {
	w := &window{slots: new([wire.SessionWindow]*value)}
	values := make([]*value, count)
	for i := range values {
		values[i] = new(value)
		w.open(values[i])
	}
	return w, values
}

func wantBroken(t *testing.T, act func()) {
	t.Helper()
	defer func() {
		t.Helper()
		if _, broken := recover().(invariant.Broken); !broken {
			t.Fatal("no invariant was reported broken")
		}
	}()
	act()
}

func TestTheFloorWaitsForTheOldestValue(t *testing.T) {
	w, values := openValues(3)
	w.close(values[1])
	want(t, "the floor", w.floor, 0)
	want(t, "the closed value", w.find(1), nil)
	w.close(values[0])
	want(t, "the floor", w.floor, 2)
	want(t, "the oldest", w.oldest(), values[2])
	want(t, "the value a whole window on", w.find(2+wire.SessionWindow), nil)
}

func TestTheLowestDueSeqGoesFirst(t *testing.T) {
	w, values := openValues(3)
	for _, v := range values {
		want(t, "the first due", w.firstDue(), v)
		w.setDue(v, false)
	}
	want(t, "the first due", w.firstDue(), nil)
	w.setDue(values[2], true)
	w.setDue(values[0], true)
	want(t, "the first due", w.firstDue(), values[0])
}

func TestMisuseOfASeqStopsTheProcess(t *testing.T) {
	w, values := openValues(wire.SessionWindow)
	wantBroken(t, func() { w.open(new(value)) })
	wantBroken(t, func() { w.startAt(0) })
	wantBroken(t, values[0].dropSettled)
	wantBroken(t, func() { new(pool).recycle(values[0]) })
}

func TestTheQueuePacksByPartitionsAndRoom(t *testing.T) {
	q := queue{pool: new(pool), room: 3 * (wire.CommandHeadSize + 4), batch: 100}
	command := []byte("four")
	first, other := q.add(1, command, 0b011), q.add(2, command, 0b110)
	if first == other || q.add(3, command, 0b011) != first || q.add(4, command, 0b011) != first {
		t.Fatal("commands were not packed with those of the same partitions")
	}
	want(t, "whether the last value still fills", q.stillFilling(other), true)
	want(t, "the commands beside one that found no room", len(q.add(5, command, 0b011).commands), 1)
	want(t, "whether an overtaken value still fills", q.stillFilling(other), false)
	want(t, "the kind of a long command", q.add(6, make([]byte, q.room), 1).kind, wire.KindFragment)
}

func TestAPendingCommandEndsOnce(t *testing.T) {
	ended := 0
	p := pending{maxCount: 2, maxBytes: 10, done: func(uint64, []byte, error) { ended++ }}
	want(t, "room for a lone long command", p.admit(50), true)
	want(t, "room beside it", p.admit(1), false)
	c := command{size: 50}
	p.finish(&c, nil, nil)
	p.finish(&c, nil, nil)
	want(t, "the ends, commands and bytes", [3]int{ended, p.count, p.bytes}, [3]int{1, 0, 0})
	wantBroken(t, func() { p.settle(&c) })
}

func TestOnlyAnOvertakenRequestCountsAsLost(t *testing.T) {
	var d lossDetector
	_, values := openValues(3)
	for i, v := range values {
		d.sent(time.Duration(i), v)
	}
	d.ran(values[1], false)
	want(t, "whether the overtaken one may be queued", d.mayBeQueued(values[0]), false)
	want(t, "whether the later one may be queued", d.mayBeQueued(values[2]), true)

	d.doubtFlight()
	want(t, "whether it is lost before the new leader answers", d.lostInTakeover(values[2]), false)
	d.sent(10, values[0])
	d.ran(values[0], true)
	want(t, "whether it is lost afterwards", d.lostInTakeover(values[2]), true)
}

func TestSilenceCountsOneRoundForEachRetryDelay(t *testing.T) {
	var s silence
	for now := time.Duration(0); now < 3*retryDelay; now += retryDelay / 4 {
		s.count(now, retryDelay)
	}
	want(t, "the rounds", s.rounds, 3)
	s.end(3 * retryDelay)
	want(t, "the rounds after an answer", s.rounds, 0)
}

func TestAnUploadGoesBackOnceForOneLoss(t *testing.T) {
	u := upload{total: 45, allowed: 45, fragmentSize: 10}
	for !u.allSent() {
		u.nextFragment()
	}
	want(t, "the fragments in flight", u.flight(), 5)
	want(t, "whether the first refusal is news", u.rewind(10, 20), true)
	start, _ := u.nextFragment()
	want(t, "where it resumes", start, 10)
	want(t, "whether the next refusal is news", u.rewind(10, 30), false)
	want(t, "whether an old acknowledgement is news", u.advance(10), false)
}

func TestParkedDownloadsGetMemoryInOrder(t *testing.T) {
	var d downloads
	long := func(total int) *value { return &value{attempt: attempt{download: &download{total: total}}} }
	first, second, small := long(maxDownloadBytes-1), long(2), long(1)
	want(t, "who is admitted", [3]bool{d.admit(first), d.admit(second), d.admit(small)}, [3]bool{true, false, false})
	want(t, "the next pull", d.nextPull(), nil)
	d.drop(first)
	want(t, "the next pulls", [3]*value{d.nextPull(), d.nextPull(), d.nextPull()}, [3]*value{second, small, nil})
}

func TestAnOutageIsNotTakenForARoundTrip(t *testing.T) {
	timer := retryTimer{least: 10 * time.Millisecond}
	timer.measure(0, time.Millisecond)
	timer.measure(10*time.Second, 10*time.Second)
	if delay := timer.delay(); delay != timer.least {
		t.Errorf("the delay is %v", delay)
	}
}

func TestAnUploadOutlivesASlowRoundTrip(t *testing.T) {
	timer := retryTimer{least: 10 * time.Millisecond}
	timer.measure(0, time.Millisecond)
	timer.measure(time.Second, time.Second)
	timer.advanced(5 * time.Second)
	slow := timer.delay()
	if timer.advanced(12 * time.Second); slow < time.Second || timer.delay() != timer.least {
		t.Errorf("the delay is %v, and later %v", slow, timer.delay())
	}
}
