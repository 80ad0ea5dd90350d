package swpipeline

// Suspend makes the switch's acceptors drop every Accept for one log until Resume, and returns the
// epoch in which they would have voted, or 0. They still answer questions, so the caller chooses which
// to pass on. It is for a switch whose journal may hold less than it was given; a P4 switch has none.
func (s *Switch) Suspend(log int) (epoch uint32) {
	for i := range s.acceptors {
		state := &s.acceptors[i].logs[log]
		state.suspended, epoch = true, state.epoch
	}
	return epoch
}

// Resume undoes Suspend.
func (s *Switch) Resume(log int) {
	for i := range s.acceptors {
		s.acceptors[i].logs[log].suspended = false
	}
}
