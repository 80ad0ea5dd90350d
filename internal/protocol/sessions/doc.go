// Package sessions makes each command run exactly once, although a proposer that hears nothing sends
// it again and the log may then hold it twice.
//
// A proposer first registers a session through the log. It numbers the session's values (seq), and
// says in each below which number it needs no more answers (floor). The table remembers which numbers
// have run and their results. Its records go into the same write batch as the commands' own writes, so
// no crash can separate a command from the memory of it. All that it decides, evictions included,
// depends on the log alone, so every replica decides alike.
//
// # States of a seq
//
//	new -> partly received -> run -> below the floor
//
// A command that fits one value goes straight from new to run. A copy of a value that has run gets the
// stored result. A copy below the floor is ignored, and so is its partly received command. A value of
// a session that is not in the table is answered with "unknown session" and never runs, since the table
// can no longer tell whether it has.
//
// # Room for long commands
//
// A command in fragments reserves its whole length with its first, and a log has little such room. From
// level 2 on, a client that finds none takes a place in a line and asks again until its turn has come
// (see admission and line). Its place goes by its tag, so it survives the eviction of its session.
//
//	waiting -> called, if it has to register again -> uploading -> gone
//
// A client that stays silent while others keep asking loses its place or its room.
//
// # A worked trace
//
//	position  value                              effect
//	40        register                           session 41 opens
//	41        session 41, seq 0, floor 0, incr   runs; the result "1" is stored, and the reply is lost
//	42        session 41, seq 0, floor 0, incr   has run: "1" is sent again
//	43        session 41, seq 1, floor 1, incr   the result of seq 0 is dropped; runs, "2"
//	44        session 41, seq 0, floor 0, incr   a late copy, below the floor: ignored
package sessions
