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
)

// Controller tracks the leaders of one cluster.
type Controller struct {
	patience  uint64
	silence   Patience
	leaders   []leader
	current   int
	preferred int
}

type leader struct {
	// upSince and upUntil bound the current run of answers.
	upSince, upUntil uint64
	shunnedUntil     uint64
	nonce            uint32
}

// New makes a controller that gives a silent leader patience beats.
func New(leaders int, patience uint64) *Controller {
	return &Controller{patience: patience, silence: NewPatience(patience), leaders: make([]leader, leaders), current: None}
}

// Heard notes an answer from one boot of a leader.
func (c *Controller) Heard(id int, nonce uint32, beat uint64) {
	l := &c.leaders[id]
	if !c.Up(id, beat) {
		if l.nonce == nonce && beat < l.upUntil+slowWithin*c.patience {
			c.silence.Mistaken(beat)
		}
		l.upSince = beat
	}
	l.nonce, l.upUntil = nonce, beat+c.silence.At(beat)
}

// Up reports whether a leader has answered lately.
func (c *Controller) Up(id int, beat uint64) bool { return beat < c.leaders[id].upUntil }

// Preferred returns the leader that leads whenever it can.
func (c *Controller) Preferred() int { return c.preferred }

// Prefer changes the preferred leader, and forgives it.
func (c *Controller) Prefer(id int) {
	c.preferred = id
	c.leaders[id].shunnedUntil = 0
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
		settled := c.current == None || beat >= c.leaders[id].upSince+handBackAfter*c.patience
		shunned := beat < c.leaders[id].shunnedUntil
		// With every leader shunned, the complaints are not about the leader: stay.
		eligible := c.Up(id, beat) && settled && (!shunned || c.current == None)
		if eligible && (best == None || c.rank(id, beat) < c.rank(best, beat)) {
			best = id
		}
	}
	c.current = best
	return best
}

func (c *Controller) rank(id int, beat uint64) int {
	switch {
	case beat < c.leaders[id].shunnedUntil:
		return len(c.leaders) + id
	case id == c.preferred:
		return -1
	}
	return id
}
