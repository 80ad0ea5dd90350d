package sim

import "time"

// clock runs actions in the order of their times, and of their scheduling within one time.
type clock struct {
	now       time.Duration
	scheduled uint64
	// heap is written out because container/heap would allocate for each event.
	heap []event
}

type action interface{ run() }

type actionFunc func()

func (f actionFunc) run() { f() }

type event struct {
	at     time.Duration
	order  uint64
	action action
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

func (c *clock) after(delay time.Duration, f func()) { c.schedule(c.now+delay, actionFunc(f)) }

func (c *clock) schedule(at time.Duration, a action) {
	c.scheduled++
	e, i := event{max(at, c.now), c.scheduled, a}, len(c.heap)
	c.heap = append(c.heap, e)
	for ; i > 0 && e.before(&c.heap[(i-1)/2]); i = (i - 1) / 2 {
		c.heap[i] = c.heap[(i-1)/2]
	}
	c.heap[i] = e
}

// step runs the next action, unless that is after limit.
func (c *clock) step(limit time.Duration) bool {
	if len(c.heap) == 0 || c.heap[0].at > limit {
		c.now = limit
		return false
	}
	first, last := c.heap[0], c.heap[len(c.heap)-1]
	i, size := 0, len(c.heap)-1
	for child := 1; child < size; child = 2*i + 1 {
		if child+1 < size && c.heap[child+1].before(&c.heap[child]) {
			child++
		}
		if !c.heap[child].before(&last) {
			break
		}
		c.heap[i], i = c.heap[child], child
	}
	c.heap[i] = last
	c.heap = c.heap[:size]
	c.now = first.at
	first.action.run()
	return true
}
