// Package swpipeline is the agreement pipeline in software: leader, acceptor and the route of the
// reserved leader address. It is the twin of the P4 program and answers every packet with the same
// bytes. It has no sockets, clocks or goroutines.
//
// Like a switch, it only reacts to packets, in a bounded number of steps over memory reserved at boot.
// Whatever needs a timer or a loop is done by a coordinator or a replica, which send it packets.
//
// # States
//
// Each role has its state once for each log. A nonce is a random number that names one boot of the
// switch, so that a packet meant for an earlier boot does nothing.
//
// A leader:
//
//	disarmed -> armed      ARM with this boot's nonce and a higher round gives it the next instance
//	armed    -> armed      REQUEST becomes an ACCEPT for the next instance, or a REFUSAL at the window's end
//	armed    -> disarmed   ARM with a higher round and without the armed flag; or a restart
//
// An acceptor:
//
//	unadmitted -> voting       ADMIT with this boot's nonce gives it an epoch, a promise and a trim point
//	voting     -> voting       ADMIT to a higher epoch, which empties its slots
//	voting     -> unadmitted   a restart without a journal
//	voting    <-> suspended    Suspend and Resume, around the time in which a journal is not believed
//
// An acceptor has a ring of slots for the window of instances that starts at its trim point. A slot
// is empty, promised to a repair, or voted. It carries its instance, and is emptied when a later
// instance needs its place.
//
// # A worked trace
//
// One switch with a leader and an acceptor, whose nonce is 91, and a ring of 8 slots:
//
//	in                                    out
//	REQUEST "x"                           REFUSAL: it is disarmed
//	PREPARE round 0                       LOG_STATE epoch 0, nonce 91
//	ADMIT epoch 1, nonce 91, trim 10      the window is now 10 to 17
//	ARM epoch 1, nonce 91, next 10
//	REQUEST "x"                           ACCEPT 10 "x" to the other acceptors, VOTE 10 "x" to the replicas
//	ACCEPT 10 "y" in the same round       VOTE 10 "x": a round has one value
//	PREPARE_SLOT 11, repair 1             SLOT_STATE, no vote; 11 now refuses the leader's round
//	TRIM 12                               the window is now 12 to 19
//	PREPARE_SLOT 10                       SLOT_STATE, trimmed: never "no vote"
//
// With a journal, nothing in the right column may leave before Commit has returned.
package swpipeline
