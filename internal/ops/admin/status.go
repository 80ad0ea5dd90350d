package admin

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// NodeStatus is what one node says of itself.
type NodeStatus struct {
	Name string `json:"name"`
	// Settings sums up what all nodes must agree on in the cluster file.
	Settings string `json:"settings"`
	// Fault is the error that keeps the node from working.
	Fault string `json:"fault,omitempty"`
	// Waiting says why a node without a fault is not ready.
	Waiting     string              `json:"waiting,omitempty"`
	Replica     *ReplicaStatus      `json:"replica,omitempty"`
	Coordinator *coordinator.Status `json:"coordinator,omitempty"`
}

// Problem says why the node is not ready, and is empty if it is.
func (n NodeStatus) Problem() string { return cmp.Or(n.Fault, n.Waiting) }

// ReplicaStatus is a replica's progress. The extra log is the last.
type ReplicaStatus struct {
	Epoch uint32     `json:"epoch"`
	Logs  []Progress `json:"logs"`
}

// Progress holds the first positions of a log that are not applied and not fsynced.
type Progress struct {
	Applied uint64 `json:"applied"`
	Durable uint64 `json:"durable"`
	// Lag counts the instances that are known to be proposed and are not applied.
	Lag uint64 `json:"lag"`
}

func (s *Server) status(ctx context.Context) NodeStatus {
	status := NodeStatus{Name: s.options.Name, Settings: settingsSum(s.options.Cluster)}
	s.describe(ctx, &status)
	return status
}

// settingsSum leaves out paths, ports and tuning, which may differ from host to host.
func settingsSum(c *cluster.Config) string {
	text := fmt.Appendln(nil, c.ID, c.App, c.Durability, c.Partitions, c.RingSize, c.MaxValue, c.MTU, c.MaxSessions, c.LeaderAddress)
	for _, s := range c.Switches {
		text = fmt.Appendln(text, s.Name, s.Address, s.Target, s.Leader, s.Acceptors, s.Router)
	}
	for _, r := range c.Replicas {
		text = fmt.Appendln(text, r.Name, r.Address)
	}
	return fmt.Sprintf("%016x", xxhash.Sum64(text))
}

// logName is a log's name in labels and tables.
func logName(log, logs int) string {
	if log == logs-1 {
		return "extra"
	}
	return fmt.Sprint(log)
}
