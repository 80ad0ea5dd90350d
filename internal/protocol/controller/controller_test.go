package controller

import "testing"

const patience = 4

// run has the given leaders answer for a number of beats, and returns the last choice.
func run(c *Controller, beat *uint64, beats int, answering ...int) (chosen int) {
	for range beats {
		*beat++
		for _, id := range answering {
			c.Heard(id, 1, *beat)
		}
		chosen = c.Choose(*beat)
	}
	return chosen
}

func TestChoices(t *testing.T) {
	c, beat := New(2, patience), uint64(0)
	expect := func(when string, want, beats int, answering ...int) {
		t.Helper()
		if got := run(c, &beat, beats, answering...); got != want {
			t.Fatalf("%s: chose %d, want %d", when, got, want)
		}
	}
	expect("at the start", 0, 1, 1, 0)
	expect("while the primary is briefly silent", 0, patience-1, 1)
	expect("once it has been silent for the timeout", 1, 1, 1)
	expect("just after its return", 1, handBackAfter*patience, 0, 1)
	expect("while it is remembered as slow", 1, (mistakeLasts-handBackAfter)*patience, 0, 1)
	expect("once it has stayed", 0, 1, 0, 1)
	c.Shun(0, beat)
	expect("after complaints", 1, 1, 0, 1)
	c.Shun(1, beat)
	expect("after complaints about every leader", 1, patience, 0, 1)
	expect("when a shunned leader is the only one", 0, 2*patience, 0)
	c.Prefer(1)
	expect("after a transfer", 1, 2*shunFor*patience, 0, 1)
	expect("when none answers", None, patience)
}

func TestOnlyALeaderThatWasSlowEarnsPatienceAndOnlyForAWhile(t *testing.T) {
	c, beat := New(2, patience), uint64(0)
	// outage lets the primary return with a nonce after a pause, and gives how long it then counts as up.
	outage := func(pause int, nonce uint32) (beats int) {
		run(c, &beat, pause, 1)
		for c.Heard(0, nonce, beat); c.Up(0, beat); beats++ {
			run(c, &beat, 1, 1)
		}
		return beats
	}
	for i, step := range []struct {
		pause int
		nonce uint32
		want  int
	}{
		{1, 7, patience},
		{1, 8, patience},
		{slowWithin * patience, 8, patience},
		{1, 8, 2 * patience},
		{1, 8, 4 * patience},
		{1, 8, 8 * patience},
		{1, 8, 8 * patience},
		{mistakeLasts * patience, 8, 4 * patience},
		{2 * mistakeLasts * patience, 8, patience},
		{1, 8, 2 * patience},
	} {
		if got := outage(step.pause, step.nonce); got != step.want {
			t.Fatalf("step %d: the patience is %d, want %d", i, got, step.want)
		}
	}
}

func TestPatienceWithOneLeaderNeitherCrownsItDeadNorSlowsAnothersFailover(t *testing.T) {
	for flapping := range 2 {
		c, beat, steady := New(2, patience), uint64(0), 1-flapping
		for range maxDoublings + 1 {
			run(c, &beat, 9*patience, steady)
			run(c, &beat, 1, 0, 1)
		}
		for range 9 * patience {
			if run(c, &beat, 1, steady) != steady {
				t.Fatalf("leader %d was chosen after its death", flapping)
			}
		}
		if got := run(c, &beat, patience, flapping); got != flapping {
			t.Fatalf("one timeout after the death of leader %d, the choice is %d", steady, got)
		}
	}
}

func TestALeaderThatRestartedTakesOverAgainSoon(t *testing.T) {
	c, beat := New(2, patience), uint64(0)
	run(c, &beat, 1, 0, 1)
	run(c, &beat, patience, 1)
	for range handBackAfter*patience + 1 {
		run(c, &beat, 1, 1)
		c.Heard(0, 2, beat)
	}
	if got := c.Choose(beat); got != 0 {
		t.Fatalf("chose %d", got)
	}
}

func TestPatienceLastsWhileItIsNeeded(t *testing.T) {
	p := NewPatience(patience)
	p.Mistaken(0)
	const stretch = mistakeLasts * patience
	p.Heard(stretch-1, patience)
	p.Heard(2*stretch-2, patience-1)
	if during, after := p.At(2*stretch-2), p.At(2*stretch); during != 2*patience || after != patience {
		t.Fatalf("the patience went from %d to %d", during, after)
	}
}

func TestANewCoordinatorKeepsTheLeaderThatItFindsArmed(t *testing.T) {
	c, beat := New(2, patience), uint64(0)
	c.FoundArmed(1, beat)
	if got := run(c, &beat, patience, 0, 1); got != 1 {
		t.Fatalf("chose %d", got)
	}
}

func TestALeavingLeaderLeadsOnlyIfNoOtherCan(t *testing.T) {
	c, beat := New(2, patience), uint64(0)
	run(c, &beat, 1, 0)
	if c.Leaving(0, beat); run(c, &beat, 1, 0) != 0 || c.HasSuccessor(0, beat) {
		t.Fatal("the only leader was passed over")
	}
	if c.Leaving(0, beat); run(c, &beat, 1, 0, 1) != 1 || run(c, &beat, 2*handBackAfter*patience, 0, 1) != 1 {
		t.Fatal("the leaving leader leads")
	}
}
