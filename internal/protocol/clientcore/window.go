package clientcore

import (
	"github.com/partitioned-paxos/ppaxos/internal/base/invariant"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// window numbers a session's open values, and counts what they have to send and have in flight.
type window struct {
	// slots holds the open values, whose Seqs are from floor to before next. It is nil until the
	// session has had a command.
	slots       *[wire.SessionWindow]*value
	floor, next uint32
	// due counts the open values with a Request to send. None is below dueFrom.
	due     int
	dueFrom uint32
	// flight counts the Requests that are neither answered nor given up.
	flight int
}

func (w *window) empty() bool { return w.floor == w.next }

func (w *window) full() bool { return w.next-w.floor >= wire.SessionWindow }

// startAt makes seq the next Seq.
func (w *window) startAt(seq uint32) {
	invariant.Check(w.empty(), "no value is open when the numbering starts anew")
	w.floor, w.next = seq, seq
}

func (w *window) slot(seq uint32) **value { return &w.slots[seq%wire.SessionWindow] }

// find returns the open value with a Seq, or nil.
func (w *window) find(seq uint32) *value {
	if seq-w.floor >= w.next-w.floor {
		return nil
	}
	return *w.slot(seq)
}

// oldest returns the value at the floor, or nil if none is open.
func (w *window) oldest() *value { return w.find(w.floor) }

// open gives a value the next Seq and makes it due.
func (w *window) open(v *value) {
	invariant.Check(!v.open && !w.full(), "a value has one Seq, within the session's window")
	v.open, v.seq = true, w.next
	*w.slot(v.seq) = v
	w.next++
	w.setDue(v, true)
}

// close takes a value's Seq away and lets the floor pass it.
func (w *window) close(v *value) {
	invariant.Check(w.find(v.seq) == v, "an open value is in its slot")
	w.setDue(v, false)
	w.setFlight(v, 0)
	*w.slot(v.seq) = nil
	for !w.empty() && *w.slot(w.floor) == nil {
		w.floor++
	}
	v.attempt = attempt{}
	invariant.Check(!w.empty() || w.due == 0 && w.flight == 0, "only open values are due or in flight")
}

func (w *window) setDue(v *value, due bool) {
	switch {
	case due == v.due:
	case due:
		if w.due == 0 || wire.After(w.dueFrom, v.seq) {
			w.dueFrom = v.seq
		}
		w.due++
	default:
		w.due--
	}
	v.due = due
}

func (w *window) setFlight(v *value, packets int) {
	w.flight += packets - v.flight
	v.flight = packets
}

// firstDue returns the due value with the lowest Seq, so that the floor keeps moving, or nil.
func (w *window) firstDue() *value {
	for ; w.due > 0; w.dueFrom++ {
		invariant.Check(w.dueFrom != w.next, "no due value is below dueFrom")
		if v := w.find(w.dueFrom); v != nil && v.due {
			return v
		}
	}
	return nil
}
