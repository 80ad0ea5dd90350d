package coordinator

import (
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/controller"
)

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
	s := Status{Active: c.active, Epoch: c.epoch, Preferred: c.members.LeaderNames[c.controller.Preferred()]}
	if !c.active {
		return s
	}
	s.Waiting = c.waitingFor()
	if c.serving != controller.None {
		s.Leader = c.members.LeaderNames[c.serving]
	}
	for i := range c.logs {
		log := &c.logs[i]
		s.Logs = append(s.Logs, LogStatus{Round: log.term.round.Leader(), Trim: log.trim, Frontier: log.term.frontier})
	}
	for id, name := range c.members.LeaderNames {
		s.Leaders = append(s.Leaders, Member{Name: name, Up: c.controller.Up(id, c.beat), Serving: id == c.serving})
	}
	for id, name := range c.members.AcceptorNames {
		up := c.beat < c.logs[0].acceptors[id].freshUntil
		s.Acceptors = append(s.Acceptors, Member{Name: name, Up: up, Serving: c.votesEverywhere(id)})
	}
	for id, name := range c.members.ReplicaNames {
		r := &c.replicas[id]
		s.Replicas = append(s.Replicas, Member{Name: name, Up: c.beat < r.freshUntil, Serving: c.counts(r)})
	}
	return s
}

func (c *Coordinator) votesEverywhere(acceptor int) bool {
	for i := range c.logs {
		if !c.votes(&c.logs[i].acceptors[acceptor]) {
			return false
		}
	}
	return true
}

func (c *Coordinator) waitingFor() string {
	counting := 0
	for id := range c.replicas {
		if c.counts(&c.replicas[id]) {
			counting++
		}
	}
	missing := strings.Join(c.replicaNames(c.missing()&^c.reform.without), ", ")
	switch {
	case c.reform.needed && missing != "" && !c.everFormed():
		return "the cluster forms once every replica is up; waiting for " + missing
	case c.reform.needed && missing != "":
		return "a majority of the acceptors lost their memory, and re-forming needs every replica's data; waiting for " +
			missing + " (`ppaxos reform --without` gives that data up)"
	case c.reform.needed:
		return "forming a new epoch"
	case !c.majorityVotes():
		return "waiting for a majority of the acceptors (if the silent ones are gone for good, " +
			"restart the others without their vote logs, and the cluster re-forms from the replicas)"
	case c.serving == controller.None:
		return "arming a leader"
	case counting < c.members.ReplicaQuorum():
		return "waiting for a majority of the replicas, without which the logs fill up"
	}
	return ""
}
