// Package backup is the released name of the coordinator: the host side of a software leader, which
// runs Phase 1, arms a leader, trims, readmits acceptors and re-forms the cluster.
//
// Deprecated: `ppaxos switch` runs the coordinator, and no program needs to. These names keep working.
package backup

import "github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"

type (
	// Config sets up a Coordinator.
	Config = coordinator.Config
	// Coordinator is used by one goroutine at a time, except for Counters.
	Coordinator = coordinator.Coordinator
	// Status is a coordinator's view of the cluster.
	Status = coordinator.Status
	// LogStatus describes one log.
	LogStatus = coordinator.LogStatus
	// Member describes one leader, acceptor or replica.
	Member = coordinator.Member
)

// ErrStandby is returned for a request that only the active coordinator can carry out.
var ErrStandby = coordinator.ErrStandby

// New makes a coordinator, which starts as a standby.
func New(config Config) (*Coordinator, error) { return coordinator.New(config) }

// Handles reports whether a message is for a Coordinator rather than for the pipeline beside it.
func Handles(message []byte) bool { return coordinator.Handles(message) }
