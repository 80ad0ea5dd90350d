// Package coordinator is the host side of a software leader: it runs Phase 1, arms a leader, trims,
// readmits acceptors and re-forms the cluster. It drives hardware and software switches alike, with
// packets. It has no sockets, clocks or goroutines, and stores nothing: all that it knows it learns
// again after a restart. docs/coordinator.md gives the reasons for its rules.
//
// # Parts
//
// The Coordinator routes packets and heartbeats to parts that each own their state:
//
//	election      whether this coordinator is the active one, or a standby
//	replicaTable  the replicas' latest reports, and which replicas count
//	logDriver     one for each log: its round, its leader, its acceptors and its trim point
//	reformer      whether the epoch is lost; it makes an attempt at the next one
//	salvage       one for each log of an attempt: it carries surviving votes into the new epoch
//	herald        which leader serves; it sends the VIEWs and points the routers
//	askers        proposers that ask who leads, or complain about the leader
//	departure     the handover of a switch that is stopping
//
// They share an env: the cluster file, the count of heartbeats, the epoch and the numbering of questions.
//
// # States
//
// A coordinator:
//
//	standby -> active     no VIEW came for the failure timeout, or the active coordinator is stopping
//	active  -> standby    a rival with a better claim sent a VIEW, or an acceptor promised a higher round
//
// The term of one log, while the coordinator is active:
//
//	idle      -> preparing   a majority has promised the highest round seen; PREPARE asks for the next
//	preparing -> owned       a majority says that this PREPARE raised its promise
//	preparing -> idle        no such majority answered in time
//	owned     -> bound       ARM gives the round to one boot of one leader, and never to another
//	bound     -> idle        the leader changes or restarts, an acceptor needs readmission, a gap stays
//	                         open, or the round has covered its span
//
// An attempt at a new epoch:
//
//	sealing    -> confirming   every replica has stopped taking the old epoch's votes
//	confirming -> copying      every replica has said so again; each log ends at its longest prefix
//	copying    -> salvaging    a majority has fsynced those ends; the votes beyond them are read
//	salvaging  -> formed       a majority of acceptors, admitted one switch at a time, has voted for them again
//
// # A worked trace
//
// Switch l0 led in round 4 and ran the active coordinator. It dies with instance 17 in flight, for which
// only acceptor a1 has voted. The coordinator on l1 then does this for one log, as TestATakeover checks:
//
//	         l1 hears no VIEW for the failure timeout, and becomes active
//	l1 -> a* PREPARE round 0          only asks
//	l1 -> l* PROBE_LEADER
//	l1 -> l1 LEADER_STATE disarmed, nonce 91
//	a0 -> l1 LOG_STATE promise 4, trim 10, top 17
//	a1 -> l1 LOG_STATE promise 4, trim 10, top 18     a majority has promised 4, so 5 may be used
//	l1 -> a* PREPARE round 5
//	a0 -> l1 LOG_STATE promise 4, top 17              the promise before the PREPARE, so this one raised it
//	a1 -> l1 LOG_STATE promise 4, top 18              round 5 is owned, and nothing from 18 on was chosen
//	l1 -> l1 ARM round 5, next 18, nonce 91           l1 orders requests from here on
//	l1 -> r* VIEW leader l1, frontier 18              the replicas repair 17, and find a1's vote
package coordinator
