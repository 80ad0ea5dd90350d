// Package clientcore is the proposer's protocol: it packs commands into values, sends them to the
// leader, retries them and matches the replies. It takes packets and the time and returns packets
// and completions. It has no sockets, clocks or goroutines, and stops allocating once warm.
//
// # The problem
//
// Any packet may be lost, so the proposer must send again, yet no command may run twice. It therefore
// registers a session in each log that it uses and numbers that session's values. Replicas run each
// number (Seq) once, and keep its result until a later value's Floor says that the proposer has it.
//
// # Parts
//
// A [Proposer] has one session for each log. Each part owns its state:
//
//	session         registers, and decides what becomes of each command
//	  queue         packs commands into values
//	  transmitter   gets the open values answered
//	    window        gives out Seqs, and counts what is due and in flight
//	    lossDetector  tells a lost Request from a queued one
//	    retryTimer    estimates the round trip
//	    congestion    bounds the packets in flight
//	    silence       counts unanswered retries, and asks who leads
//	    uploads       commands that go in fragments
//	    downloads     results that come in parts
//
// The sessions share the responders (which replica is asked to answer), the count of pending commands,
// the pool of spare values, and the route:
//
//	route    who leads
//	  way    whether Requests go by the reserved address, straight, or by a relay
//	  scout  which nodes are in reach, and at which address each replica sees the proposer
//
// # States
//
// A session is in one of three states:
//
//	unregistered  it has no id. The first command makes it send a registration.
//	registering   the registration is its only open value. The reply brings the id.
//	registered    values get Seqs from 0. If a replica says that it does not know the id, the commands
//	              that may have run fail with ErrOutcomeUnknown, and the rest wait for a new registration.
//
// A value is in one of six:
//
//	queued    it has no Seq, and may take more commands. Cancelling gives ErrNotRun.
//	due       it has a Seq, its bytes are fixed, and it has a Request to send.
//	waiting   its timer runs. A loss makes it due again, under the same Seq.
//	paused    its command is long, and waits in line for room at the replicas.
//	pulling   its result is long, and the proposer asks one replica for the next parts.
//	parked    its result is long, and waits for memory.
//
// The last five are called open. From the moment that the replicas may have all of a value's bytes,
// cancelling gives ErrOutcomeUnknown.
//
// # A worked trace
//
// A new proposer runs the commands a and b, and the leader fails between them. The retry delay is 10 ms.
//
//	ms  the proposer                                        the cluster
//	0   Submit(a): queued. Flush sends REQUEST(register)
//	    to leader 0, and ASK_LEADER to the coordinators.    VIEW(leader 0); REPLY(registered, session 8)
//	1   a gets Seq 0: REQUEST(8, Seq 0, Floor 0)            runs a; REPLY(Seq 0, result)
//	2   Done(a). The floor is 1.
//	3   Submit(b): REQUEST(8, Seq 1, Floor 1)               runs b; leader 0 dies; the REPLY is lost
//	13  b is overdue. It may only be queued, so one copy
//	    goes as a probe, with ASK_LEADER.                   the coordinator arms leader 1; VIEW(leader 1)
//	14  The leader has changed: b is probed at once.        finds Seq 1 done; REPLY(the stored result)
//	15  Done(b), which ran once.
package clientcore
