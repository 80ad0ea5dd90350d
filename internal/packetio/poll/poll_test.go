package poll

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

// work feeds the policy count polls that found work, gap apart, and returns the time of the last.
func work(b *backoff, now time.Duration, count int, gap time.Duration) time.Duration {
	for range count {
		now += gap
		b.after(now, true, Never)
	}
	return now
}

func TestHeartbeatsNeverStartASpin(t *testing.T) {
	var b backoff
	var now time.Duration
	// Four peers beat every 10 ms, out of step, and each beat takes four polls.
	for beat := range 4000 {
		now = work(&b, now+2400*time.Microsecond, 4, 25*time.Microsecond)
		if got := b.after(now, false, Never); got != sleep {
			t.Fatalf("after beat %d the action is %d, want sleep", beat, got)
		}
	}
}

func TestDenseTrafficSpinsBriefly(t *testing.T) {
	var b backoff
	now := work(&b, 0, denseCredit, 60*time.Microsecond)
	if got := b.after(now+spinWindow-1, false, Never); got != yield {
		t.Errorf("within the window the action is %d, want yield", got)
	}
	if got := b.after(now+spinWindow, false, Never); got != sleep {
		t.Errorf("after the window the action is %d, want sleep", got)
	}
	if got := b.after(now+spinWindow, false, now); got != pollAgain {
		t.Errorf("with a timer due the action is %d, want pollAgain", got)
	}
}

func TestYieldsFollowTheCompanyOnTheCore(t *testing.T) {
	const polls = 8 * pollsPerYield
	for _, c := range []struct {
		name     string
		busyPoll bool
		took     time.Duration
		want     [3]int
	}{
		{"alone", false, sharedYield / 4, [3]int{pollAgain: polls - 8, yield: 8}},
		{"shared", false, sharedYield, [3]int{yield: polls}},
		{"crowded", false, crowdedYield, [3]int{yield: 1, sleep: polls - 1}},
		{"crowded but busy-polling", true, crowdedYield, [3]int{yield: polls}},
	} {
		b := backoff{busyPoll: c.busyPoll}
		now := work(&b, 0, denseCredit, time.Microsecond)
		var got [3]int
		for range polls {
			next := b.after(now, false, Never)
			if got[next]++; next == yield {
				b.yielded(now, now+c.took)
			}
		}
		if got != c.want {
			t.Errorf("%s: polls, yields and sleeps are %v, want %v", c.name, got, c.want)
		}
	}
}

type waiterFunc func(time.Duration)

func (f waiterFunc) Wait(limit time.Duration) { f(limit) }

func TestAnIdleLoopSleepsUnlessItBusyPolls(t *testing.T) {
	for busyPoll, want := range map[bool]int{false: 50, true: 0} {
		var stop atomic.Bool
		steps, sleeps := 0, 0
		Run(waiterFunc(func(time.Duration) { sleeps++ }), busyPoll, &stop, func(time.Duration) (bool, time.Duration) {
			steps++
			stop.Store(steps == 50)
			return false, Never
		})
		if sleeps != want {
			t.Errorf("busyPoll %t: slept %d times, want %d", busyPoll, sleeps, want)
		}
	}
}

func newBell(t *testing.T, fds ...int) *Bell {
	t.Helper()
	bell, err := NewBell(fds...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := bell.Close(); err != nil {
			t.Error(err)
		}
	})
	return bell
}

// returns fails the test unless wait, which would sleep for an hour, is woken.
func returns(t *testing.T, wait func()) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		wait()
	}()
	select {
	case <-done:
	case <-time.After(2 * time.Minute):
		t.Fatal("a wake-up was lost")
	}
}

func TestNoWakeUpIsLost(t *testing.T) {
	const rallies = 500
	var ball atomic.Int32
	bells := [2]*Bell{newBell(t), newBell(t)}
	play := func(side int32) {
		for turn := side; turn < 2*rallies; turn += 2 {
			for ball.Load() != turn {
				bells[side].Wait(time.Hour)
			}
			ball.Add(1)
			bells[1-side].Wake()
		}
	}
	go play(0)
	returns(t, func() { play(1) })
}

func TestAReadableDescriptorEndsTheWait(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = reader.Close(), writer.Close() }()
	bell := newBell(t, int(reader.Fd()))
	if _, err := writer.WriteString("x"); err != nil {
		t.Fatal(err)
	}
	returns(t, func() { bell.Wait(time.Hour) })
}

func TestALoopThatKeepsItsProcessorLetsTheCollectorRun(t *testing.T) {
	before := runtime.GOMAXPROCS(0)
	release := ReserveProcessors(2)
	if got := runtime.GOMAXPROCS(0); got != before+2 {
		t.Errorf("GOMAXPROCS is %d, want %d", got, before+2)
	}
	bell := newBell(t)
	var collected atomic.Bool
	go func() {
		for bell.state.Load() != sleeping {
			runtime.Gosched()
		}
		runtime.GC()
		collected.Store(true)
		bell.Wake()
	}()
	returns(t, func() {
		for !collected.Load() {
			bell.Wait(time.Hour)
		}
	})
	release()
	if got := runtime.GOMAXPROCS(0); got != before {
		t.Errorf("after release GOMAXPROCS is %d, want %d", got, before)
	}
}

func TestTimeGivenToAnotherThreadIsNotSpinning(t *testing.T) {
	var b backoff
	now, yields := work(&b, 0, denseCredit, time.Microsecond), 0
	for ; b.after(now, false, Never) == yield; yields++ {
		b.yielded(now, now+2*spinWindow)
		now += 2 * spinWindow
	}
	if want := int(spinWindow / yieldCharge); yields != want {
		t.Errorf("yielded %d times before sleeping, want %d", yields, want)
	}
}

func TestLoweringGOMAXPROCSEndsTheReservation(t *testing.T) {
	defer ReserveProcessors(3)()
	if !processorsReserved() {
		t.Error("no processors are reserved")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	if processorsReserved() {
		t.Error("the loops would keep every processor")
	}
}
