// Package controller picks the leader that proposers should use. It decides liveness only: whatever
// it picks, agreement rests on rounds. Time is counted in the coordinator's heartbeats, so a pause of
// the coordinator itself makes no leader look dead.
package controller

// None is the choice while no leader answers.
const None = -1

// Waits, in multiples of the failure timeout.
const (
	// handBackAfter keeps a flapping leader from taking over again and again.
	handBackAfter = 5
	// shunFor is how long a leader that proposers complained about is passed over.
	shunFor = 125
	// A leader that returns within slowWithin, without a restart, was only slow.
	slowWithin = 25
	// leavingLasts is how long a leader that said it is stopping is passed over, unless it restarts.
	leavingLasts = 25
)

// Controller tracks the leaders of one cluster.
type Controller struct {
	patience  uint64
	leaders   []leader
	current   int
	preferred int
}

type leader struct {
	// The current run of answers lasts from upSince to heardAt, and counts until upUntil.
	upSince, heardAt, upUntil  uint64
	silence                    Patience
	shunnedUntil, leavingUntil uint64
	// slowUntil keeps a leader that was replaced for being slow from taking over again at once.
	slowUntil uint64
	nonce     uint32
}

// New makes a controller that gives a silent leader patience beats.
func New(leaders int, patience uint64) *Controller {
	c := &Controller{patience: patience, leaders: make([]leader, leaders), current: None}
	for id := range c.leaders {
		c.leaders[id].silence = NewPatience(patience)
	}
	return c
}

// Heard notes an answer from one boot of a leader.
func (c *Controller) Heard(id int, nonce uint32, beat uint64) {
	l := &c.leaders[id]
	if !c.Up(id, beat) {
		if l.nonce == nonce && beat < l.upUntil+slowWithin*c.patience {
			c.wasSlow(l, beat)
		}
		l.upSince = beat
	}
	if l.nonce != 0 && l.nonce != nonce {
		l.leavingUntil, l.slowUntil = 0, 0
	}
	l.silence.Heard(beat, beat-l.heardAt)
	l.nonce, l.heardAt, l.upUntil = nonce, beat, beat+l.silence.At(beat)
}

func (c *Controller) wasSlow(l *leader, beat uint64) {
	l.silence.Mistaken(beat)
	l.slowUntil = beat + mistakeLasts*c.patience
}

// FoundArmed comes before Heard for an answer that shows a leader armed. It matters to a coordinator
// that has just taken over: that leader stays in office, or, if it answers too late, was only slow.
func (c *Controller) FoundArmed(id int, beat uint64) {
	switch l := &c.leaders[id]; {
	case l.nonce != 0:
	case c.current == None:
		c.current = id
	case c.current != id:
		c.wasSlow(l, beat)
	}
}

// Working keeps a leader in office that is seen to order requests, as an answer would.
func (c *Controller) Working(id int, beat uint64) {
	if l := &c.leaders[id]; c.Up(id, beat) {
		l.upUntil = beat + l.silence.At(beat)
	}
}

// Leaving passes over a leader that is about to stop, unless it is the only one.
func (c *Controller) Leaving(id int, beat uint64) {
	c.leaders[id].leavingUntil = beat + leavingLasts*c.patience
	if c.current == id {
		c.current = None
	}
}

// HasSuccessor reports whether another leader is up and stays.
func (c *Controller) HasSuccessor(id int, beat uint64) bool {
	for other := range c.leaders {
		if other != id && c.Up(other, beat) && beat >= c.leaders[other].leavingUntil {
			return true
		}
	}
	return false
}

// Up reports whether a leader has answered lately.
func (c *Controller) Up(id int, beat uint64) bool { return beat < c.leaders[id].upUntil }

// Preferred returns the leader that leads whenever it can.
func (c *Controller) Preferred() int { return c.preferred }

// Prefer changes the preferred leader, and forgives it.
func (c *Controller) Prefer(id int) {
	c.preferred = id
	c.leaders[id].shunnedUntil, c.leaders[id].slowUntil = 0, 0
}

// Shun passes over a leader that answers probes but does not serve proposers.
func (c *Controller) Shun(id int, beat uint64) {
	c.leaders[id].shunnedUntil = beat + shunFor*c.patience
}

// Forget drops the current choice when probing ends. The silence that follows is no leader's slowness.
func (c *Controller) Forget() {
	c.current = None
	for id := range c.leaders {
		c.leaders[id].nonce = 0
	}
}

// Choose returns the leader to arm, or None.
func (c *Controller) Choose(beat uint64) int {
	if c.current != None && !c.Up(c.current, beat) {
		c.current = None
	}
	best := c.current
	for id := range c.leaders {
		l := &c.leaders[id]
		// Extra patience keeps a leader in office, but does not put a silent one there.
		prompt := beat < l.heardAt+c.patience
		settled := c.current == None || l.heardAt >= max(l.upSince+handBackAfter*c.patience, l.slowUntil)
		shunned := beat < l.shunnedUntil
		// With every leader shunned, the complaints are not about the leader: stay.
		eligible := c.Up(id, beat) && prompt && settled && (!shunned || c.current == None)
		if eligible && (best == None || c.rank(id, beat) < c.rank(best, beat)) {
			best = id
		}
	}
	c.current = best
	return best
}

func (c *Controller) rank(id int, beat uint64) int {
	switch {
	case beat < c.leaders[id].leavingUntil:
		return 2*len(c.leaders) + id
	case beat < c.leaders[id].shunnedUntil:
		return len(c.leaders) + id
	case id == c.preferred:
		return -1
	}
	return id
}
