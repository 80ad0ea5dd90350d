package server

import (
	"sync"
	"time"
)

// counterPatience is how long a scrape waits for one part's counters.
const counterPatience = time.Second

// patientCounters keeps a scrape from hanging with a part. A store's statistics may need a lock that
// is held across a write, and the metrics matter most when that write does not return.
type patientCounters struct {
	source func() map[string]uint64

	mutex  sync.Mutex
	latest map[string]uint64
	// reading is closed when the one call of source that may be running returns. It is nil without one.
	reading chan struct{}
	since   time.Time
}

// read returns fresh counters or, if they take too long, the latest that there are.
func (p *patientCounters) read() map[string]uint64 {
	p.mutex.Lock()
	if p.reading == nil {
		p.reading, p.since = make(chan struct{}), time.Now()
		go p.refresh()
	}
	reading, deadline := p.reading, p.since.Add(counterPatience)
	p.mutex.Unlock()
	select {
	case <-reading:
	case <-time.After(time.Until(deadline)):
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.latest
}

func (p *patientCounters) refresh() {
	values := p.source()
	p.mutex.Lock()
	defer p.mutex.Unlock()
	close(p.reading)
	p.latest, p.reading = values, nil
}
