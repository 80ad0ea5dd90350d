// Package logtime gives a state machine a time that every replica agrees on.
//
// Replicas put readings of their wall clocks in the log, but only when somebody needs one. A command
// that asks for the time is undone and its value is parked. Each replica that applies that position
// then proposes a reading, which is therefore later than the command's submission. Once a majority of
// such readings is in the log, the value runs again with two bounds:
//
//   - earliest, which a majority of the readings has reached. One of those clocks is right, so that
//     moment has really passed. The log's time is the highest earliest so far.
//   - latest, which a majority has not passed. One of those is right too, so the command was submitted
//     before it.
//
// To a proposer a parked value is one that the network delayed: it goes through the session's checks
// when it runs. Everything but the proposing of readings depends on the log alone.
//
// A partition also has an alarm, the earliest time at which its machine wants to be woken. A replica
// whose clock passes the alarm proposes a reading that asks all for theirs.
//
// # States of a value
//
//	decided -> run
//	decided -> parked -> run
//	decided -> dropped, when too much is parked; its proposer sends it again
//
// # A worked trace
//
// Replica B's clock is an hour ahead.
//
//	position  value                          effect
//	10        put k with a lifetime of 5 s   asks for the time: parked
//	11        A read 12:00:00.001 after 10   one reading is no majority
//	12        B read 13:00:00.001 after 10   a majority, but it disagrees and C may yet decide
//	13        C read 12:00:00.002 after 10   both bounds are 12:00:00.002: k is put, and the alarm set
//	14        B asks, an hour too soon
//	15, 16    A and C read 12:00:00.1        the log's time moves, but not to the alarm
//	17        A asks, at 12:00:05.003
//	18, 19    A and C read 12:00:05.004      the alarm has passed: the machine is woken, and removes k
package logtime
