// Package engine is a replica's protocol. It has no sockets, clocks or goroutines; its caller runs
// Work, Control, Sync and Install, on as many goroutines as it likes or all on one.
//
// Locks are taken in this order: Engine.maintenance, the workers' in rising order, a store's.
package engine
