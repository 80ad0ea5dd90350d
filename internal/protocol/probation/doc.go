// Package probation keeps a restarted acceptor from voting on the word of its vote log alone.
//
// A vote log that was put back from an older copy, or that lost its last commit, looks intact. An
// acceptor that believed it would deny votes and promises that others rely on. So after every restart
// a Guard stands in front of the pipeline, and lets the acceptors take part in a log again only once
// that no longer matters. It sends only what released and P4 switches answer, and needs nothing new
// of a coordinator. It has no sockets, clocks or goroutines.
//
// # States
//
// Each log has a trial, which asks all acceptors for their state at every heartbeat. It ends in one
// of three ways:
//
//	readmitted  A majority of the other acceptors vote, so the cluster can do without this one. It
//	            tells coordinators that it lost its memory, and waits for their ADMIT. If no round
//	            is taken and nothing is trimmed for a long time, it tries a recovery instead.
//	recovered   No such majority votes, as after a power loss, but one more than a majority answer,
//	            restarted or not. It wins a round from them, reads their votes, and casts those that
//	            it lacks. Restarted acceptors take turns, by their index.
//	believed    Too few answer for either. Its log may be the last copy of something, so it goes on
//	            from there: at once if the others have lost their memory, else after a long wait.
//
// Nothing is erased in any of them.
//
// # A worked trace
//
// All three acceptors restart. Instance 17 was chosen by a0 and a1 in round 4, but a0's log is from before:
//
//	a0 -> a* PREPARE round 0             all show promise 4, and that they are on probation
//	a0 -> a* PREPARE round 5             all three promise it; the highest top is a1's, 18
//	a0 -> a* PREPARE_SLOT 17             only a1 has a vote
//	a0 -> a0 ACCEPT 17, round 5          a0 has recovered
//	a1 -> a* PREPARE round 6, and so on  a1 has recovered
//	l0 -> a2 PREPARE                     a2 asks a0 and a1, finds them voting, and answers with epoch 0
//	l0 -> a2 ADMIT                       after a new round and a trim, as for any acceptor that forgot
package probation
