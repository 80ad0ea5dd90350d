// Package crosscheck finds out whether replicas really agree, and if they do not, which one is wrong.
//
// Paxos makes replicas apply the same values. It cannot make the outcome the same: a state machine may
// not be deterministic, and memory or a disk may return other bytes than were written. So each replica
// keeps a running hash of what it applied, wrote and replied (hash.go), and replicas compare those at
// common positions (running.go). A scrub compares the data at rest in the same way (atrest.go).
//
// # States of a log on one replica
//
//	agreed -> disputed -> agreed     a majority turned out to share this replica's hash
//	                   -> outvoted   a majority shares another
//
// One peer that differs starts a dispute, because either may be the wrong one. A disputed log answers no
// client. An outvoted replica replaces its stores with a peer's. With no majority the dispute lasts, and
// every copy is kept.
//
// # A worked trace
//
// r0 applies position 90 differently from r1 and r2. Hashes chain, so it differs from there on.
//
//	r1 -> r0   DIGEST at 100: B, vouched up to 80    r0 has A: disputed
//	r0 -> r1   DIGEST at 100: A, vouched up to 80    r1 is disputed too
//	r2 -> r1   DIGEST at 104: B                      r1 and r2 are a majority at 104: r1 answers again
//	r1 -> r0   DIGEST at 110: B, vouched up to 104   B had a majority at 100: r0 is outvoted
package crosscheck
