package engine

// Status is a replica's account of itself.
type Status struct {
	Epoch   uint32 `json:"epoch"`
	Formed  bool   `json:"formed"`
	Joining bool   `json:"joining"`
	// Ready says that the replica belongs to a formed cluster, has its data and can store more.
	Ready bool `json:"ready"`
	// Fault is the storage error that has stopped it, or empty.
	Fault string `json:"fault"`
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
	id := e.published.Load()
	status := Status{Epoch: id.Epoch, Formed: id.Formed, Joining: id.Joining}
	if err := e.failure(); err != nil {
		status.Fault = err.Error()
	}
	status.Ready = status.Formed && !status.Joining && status.Fault == ""
	for _, s := range e.shards {
		durable, applied := s.durable.Load(), s.applied.Load()
		status.Logs = append(status.Logs, LogStatus{applied, durable, max(applied, s.frontier.Load())})
	}
	return status
}

// Counters returns the running totals of events and drops by name. Any goroutine may call it.
func (e *Engine) Counters() map[string]uint64 {
	totals := map[string]uint64{}
	e.faults.AddTo(totals)
	e.events.AddTo(totals)
	for _, s := range e.shards {
		totals["gauge_sessions"] += s.sessionCount.Load()
		totals["gauge_partial_command_bytes"] += s.partialBytes.Load()
	}
	return totals
}
