package coordinator

import "github.com/partitioned-paxos/ppaxos/internal/protocol/controller"

// Status is a coordinator's view of the cluster. A standby knows only Active, Epoch and Preferred.
type Status struct {
	Active bool   `json:"active"`
	Epoch  uint32 `json:"epoch"`
	// Leader is the leader that is armed in every log, or empty.
	Leader    string `json:"leader"`
	Preferred string `json:"preferred"`
	// Waiting says why the cluster cannot serve, and is empty when it can.
	Waiting   string      `json:"waiting"`
	Logs      []LogStatus `json:"logs"`
	Leaders   []Member    `json:"leaders"`
	Acceptors []Member    `json:"acceptors"`
	Replicas  []Member    `json:"replicas"`
}

// LogStatus describes one log. The extra log is the last.
type LogStatus struct {
	// Round is the leader round.
	Round    uint32 `json:"round"`
	Trim     uint64 `json:"trim"`
	Frontier uint64 `json:"frontier"`
}

// Member describes one leader, acceptor or replica.
type Member struct {
	Name string `json:"name"`
	Up   bool   `json:"up"`
	// Serving says that a leader is armed, that an acceptor votes in every log, or that a replica
	// counts towards a majority.
	Serving bool `json:"serving"`
}

// Status returns the current view.
func (c *Coordinator) Status() Status {
	table, serving := c.env.members, c.herald.serving
	s := Status{Active: c.election.active, Epoch: c.env.epoch, Preferred: table.LeaderNames[c.controller.Preferred()]}
	if !s.Active {
		return s
	}
	s.Waiting = c.waitingFor()
	if serving != controller.None {
		s.Leader = table.LeaderNames[serving]
	}
	for _, log := range c.logs {
		s.Logs = append(s.Logs, LogStatus{Round: log.term.round.Leader(), Trim: log.trim, Frontier: log.term.frontier})
	}
	for id, name := range table.LeaderNames {
		s.Leaders = append(s.Leaders, Member{Name: name, Up: c.controller.Up(id, c.env.beat), Serving: id == serving})
	}
	for id, name := range table.AcceptorNames {
		s.Acceptors = append(s.Acceptors, Member{Name: name, Up: c.logs[0].acceptors.up(id), Serving: c.logs.votesEverywhere(id)})
	}
	for id, name := range table.ReplicaNames {
		s.Replicas = append(s.Replicas, Member{Name: name, Up: c.replicas.up(id), Serving: c.replicas.counts(id)})
	}
	return s
}

func (c *Coordinator) waitingFor() string {
	switch {
	case c.reform.needed:
		return c.reform.waitingFor()
	case !c.logs.majorityVotes():
		return c.waitingForAcceptors()
	case c.herald.serving == controller.None:
		return "arming a leader"
	case !c.replicas.majorityCounts():
		return "waiting for a majority of the replicas, without which the logs fill up"
	}
	return ""
}

// waitingForAcceptors gives no advice that destroys data. Silence may be this host's own deafness,
// while another coordinator keeps the cluster serving.
func (c *Coordinator) waitingForAcceptors() string {
	const waiting = "waiting for a majority of the acceptors"
	table, silent := c.env.members, c.logs[0].acceptors.silent()
	if silent == 0 {
		return waiting + " to be admitted"
	}
	why := waiting + ": no answer from " + c.reform.acceptorNames(silent)
	if !c.logs.hearsAcceptors() {
		return why + " (check that they run, and that UDP from them reaches " + table.LeaderNames[c.env.id] + ")"
	}
	return why + ", and the others are too few without those votes (bring that back; if it is gone for good, read `ppaxos reform --help`)"
}
