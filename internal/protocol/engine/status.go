package engine

import (
	"cmp"
	"sync/atomic"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// Status is a replica's account of itself.
type Status struct {
	Epoch   uint32 `json:"epoch"`
	Formed  bool   `json:"formed"`
	Joining bool   `json:"joining"`
	// Ready says that the replica belongs to a formed cluster, has its data and can store more.
	Ready bool `json:"ready"`
	// Fault is the storage error that has stopped it, or empty.
	Fault string `json:"fault"`
	// Damage says why the replica stands aside and repairs itself, and is empty once it counts again.
	// LastDamage is the latest since it started, repaired or not.
	Damage     string `json:"damage,omitempty"`
	LastDamage string `json:"last_damage,omitempty"`
	// Dispute describes a difference between replicas that no majority decides, or is empty.
	Dispute string `json:"dispute,omitempty"`
	// Level is the lowest of any log.
	Level wire.Level `json:"level"`
	// Logs has the partitions, then the extra log.
	Logs []LogStatus `json:"logs"`
}

// LogStatus gives the first positions that are not applied, not fsynced, and not known to be in use.
type LogStatus struct {
	Applied  uint64 `json:"applied"`
	Durable  uint64 `json:"durable"`
	Frontier uint64 `json:"frontier"`
}

// Status never waits for the disk. Any goroutine may call it.
func (e *Engine) Status() Status {
	id := e.node.identity.Load()
	status := Status{Epoch: id.Epoch, Formed: id.Formed, Joining: e.node.joining(), Level: wire.KnownLevel}
	status.Damage, status.LastDamage = cmp.Or(textOf(&e.node.aside), id.Damage), textOf(&e.node.lastDamage)
	status.Dispute = cmp.Or(textOf(&e.node.dispute), textOf(&e.control.membership.origins.conflict))
	if err := e.node.failure(); err != nil {
		status.Fault = err.Error()
	}
	status.Ready = status.Formed && !status.Joining && status.Fault == "" && status.Dispute == ""
	for _, l := range e.logs {
		status.Level = min(status.Level, max(l.progress.storedLevel(), wire.Level1))
		durable, applied := l.progress.durable.Load(), l.progress.applied.Load()
		status.Logs = append(status.Logs, LogStatus{applied, durable, max(applied, l.learner.Frontier())})
	}
	return status
}

func textOf(text *atomic.Pointer[string]) string {
	if set := text.Load(); set != nil {
		return *set
	}
	return ""
}

// Counters returns the running totals of events and drops by name. Any goroutine may call it.
func (e *Engine) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	e.node.faults.AddTo(totals)
	e.node.events.AddTo(totals)
	for _, l := range e.logs {
		l.learner.AddCounters(totals)
		l.sessions.AddCounters(totals)
		l.clock.AddCounters(totals)
	}
	return totals
}
