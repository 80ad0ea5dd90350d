// Package learning finds out which value was chosen at each position of one log.
//
// Most positions need nothing but counting: a value is decided once a majority of distinct acceptors
// have voted for it in one round (window.go). The rest of the package is for lost packets. A replica
// applies in order, so one undecided position, a gap, stops all that follows it, and a gap is never
// guessed. It is closed by the cheapest of three means:
//
//  1. A peer that has applied the position sends it from its recent log (catchup.go, recent.go).
//  2. The acceptors are asked for their votes, which may show that a value was chosen (repair.go).
//  3. The replica runs both phases of Paxos for that one position, in a repair round (repair.go).
//
// When no peer keeps the position and the acceptors have trimmed it, only a checkpoint helps, and the
// learner asks its caller for one.
//
// # States of a repair
//
//	unused -> asking -> yielding -> preparing -> accepting -> unused
//
// Asking reads votes and promises, and changes nothing. Yielding lets a replica with a lower id go
// first, since all see the same gap. Preparing is Phase 1, and accepting Phase 2. A timeout in any
// state leads back to asking, and the repair ends as soon as its position is decided by any means.
//
// # A worked trace
//
// The leader, in round 3.0, stamps positions 7 and 8. The ACCEPT for 7 reaches acceptor a0 alone.
//
//	a0 -> r0   VOTE 7, round 3.0, "x"        one vote: undecided
//	a* -> r0   VOTE 8, round 3.0, "y"        decided, so 7 has been overtaken and soon counts as lost
//	r0 -> a*   PREPARE_SLOT 7, round 0       asking
//	a1, a2     SLOT_STATE, no vote           a majority has answered, and nothing is chosen
//	r0 -> a*   PREPARE_SLOT 7, round 3.1     preparing: only this slot's promise rises
//	a0         SLOT_STATE, voted "x" in 3.0
//	a1         SLOT_STATE, no vote           r0 owns 3.1, and must propose the highest vote
//	r0 -> a*   ACCEPT 7, round 3.1, "x"      had a1 and a2 answered, this would be a no-op
//	a* -> r*   VOTE 7, round 3.1, "x"        7 and 8 can be applied, and the leader still leads
package learning
