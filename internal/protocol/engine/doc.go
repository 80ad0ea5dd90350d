// Package engine is a replica's protocol: it applies chosen values to stores, takes part in the
// cluster's epochs, and repairs itself. It has no sockets, clocks or goroutines. Its caller runs Work,
// Control, Sync and Install, on as many goroutines as it likes or, as the simulator does, all on one.
// docs/replicas.md and docs/faults.md explain the mechanisms; this is the map of the code.
//
// # Parts
//
// Each worker owns some logs, and runs the path of commands:
//
//	replicaLog  one log: a learning.Learner finds the values, a sessions.Table runs each once, an
//	            executor gives them to the state machine, and one batch goes to the store
//	extraLog    commands over several partitions: markers, and writes to the partitions that wait
//
// The control loop does all that is slow or rare, under Engine.maintenance:
//
//	control     heartbeats, and opening failed stores again
//	membership  seals, epochs and joining
//	storeSet    the identity record, and which generation of each store is in use (inspect.go has
//	            what it checks on opening them)
//	auditor     comparing with the peers, by package crosscheck
//	repair      fetching new stores for a replica that stands aside
//	upgrade     raising the level
//
// The two sides share only node and each log's progress and verdict, which are atomic. To touch
// anything else of a log, the control loop first pauses the workers. Locks are taken in this order:
// Engine.maintenance, the workers' in rising order, a store's.
//
// # States
//
//	state     applies  answers  counts  leaves it when
//	blank     no       no       no      the first SEAL comes
//	sealed    no       no       no      the SEAL is confirmed
//	serving   yes      yes      yes     a SEAL, a fault or damage comes
//	joining   yes      no       no      it has fsynced all that was chosen before it began to join
//	failed    no       no       no      its stores open again; it sends nothing meanwhile
//	aside     no       no       no      it has installed a checkpoint, and is then joining
//
// To count is to be one of the majority that the trim point follows. A log in a dispute applies, but
// answers nobody.
//
// # A worked trace
//
// A transfer from partition 0 to partition 1 is chosen at position 5 of the extra log.
//
//	extraLog     finds that it needs both partitions, and proposes in each the marker "wait for 6"
//	partition 0  applies its marker, stores its batch, and stands still
//	partition 1  does the same, perhaps much later and on another worker
//	extraLog     runs the command on both stores, gathering its writes
//	             fsyncs both partitions, so that what the command read is durable
//	             fsyncs one write to its own store: position 6, the result, and both partitions' writes
//	             writes to partition 0, and the replica dies
//
// On opening, partition 1 lacks writes that the extra log's store has on record, and gets them from
// there. Nothing runs again. Had partition 1 been put back to before its marker, that record would have
// been for a later state than it has, and the replica would stand aside.
package engine
