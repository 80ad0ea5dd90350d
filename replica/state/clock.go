package state

import "time"

// Clock is the time as a command sees it. It is the same on every replica, because it comes from
// readings of a majority of the replicas' clocks that are ordered in the log like commands.
//
// A command that needs a reading takes one more round of the log: the replica discards its writes and
// its reply, waits for readings taken after the command was submitted, and applies it again.
type Clock interface {
	// Now returns two bounds, which are equal or close while the clocks agree. Earliest has passed, and
	// never goes back in the partitions held. Latest is no earlier than the command's submission. So a
	// lifetime that starts at latest, and ends when Passed says so, never ends early while a majority
	// of the clocks are right.
	Now() (earliest, latest time.Time)
	// Passed reports whether Now's earliest has reached t. It takes no new reading if an earlier one
	// shows that it has. Once true, it is true for every later command that holds one of these partitions.
	Passed(t time.Time) bool
	// WakeAt has each partition held call the machine's Wake once t has passed. A partition keeps only
	// its earliest request, which Rollback does not undo.
	WakeAt(t time.Time)
}

// ClockOf returns the clock of the command that runs in tx. There is none while some replica runs a
// version without replicated time, and for a moment after a new cluster has formed.
func ClockOf(tx Tx) (Clock, bool) {
	if timed, ok := tx.(interface{ Clock() (Clock, bool) }); ok {
		return timed.Clock()
	}
	return nil, false
}

// Waker is a Machine that has work to do when time passes, such as removing what has expired.
type Waker interface {
	// Wake runs like a command that holds one partition and has no reply. The partition's request is
	// used up, so Wake calls WakeAt for whatever it leaves. Commands wait while it runs: it should do
	// a bounded step, and ask with a time that has passed to be called again soon. Its Clock takes no
	// new reading.
	Wake(tx Tx)
}
