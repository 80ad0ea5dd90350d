// Package counters holds the event counts that the packet path keeps without locks or allocation.
package counters

import "sync/atomic"

// Set is a fixed list of named counters, indexed by an enumeration.
type Set[Event ~uint8] struct {
	names  []string
	values []atomic.Uint64
}

// New makes one counter for each name. Names of drops start with "drop_".
func New[Event ~uint8](names []string) Set[Event] {
	return Set[Event]{names: names, values: make([]atomic.Uint64, len(names))}
}

// Inc counts one event.
func (s Set[Event]) Inc(event Event) { s.values[event].Add(1) }

// Add counts several events.
func (s Set[Event]) Add(event Event, count int) { s.values[event].Add(uint64(count)) }

// AddTo adds every counter to totals under its name. Any goroutine may call it.
func (s Set[Event]) AddTo(totals map[string]uint64) {
	for i, name := range s.names {
		totals[name] += s.values[i].Load()
	}
}
