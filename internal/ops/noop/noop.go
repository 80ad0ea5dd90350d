// Package noop is the state machine that does nothing, for measuring agreement alone.
package noop

import "github.com/partitioned-paxos/ppaxos/replica/state"

// Machine gives every command an empty reply.
type Machine struct{}

// Apply implements state.Machine.
func (Machine) Apply(_ state.Tx, _, reply []byte) []byte { return reply }
