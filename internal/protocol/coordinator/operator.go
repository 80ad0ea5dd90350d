package coordinator

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
)

// ErrStandby is returned for a request that only the active coordinator can carry out.
var ErrStandby = errors.New("this coordinator is a standby")

// Prefer makes the named leader lead whenever it is up. It lasts while any coordinator does.
func (c *Coordinator) Prefer(leader string) error {
	id := slices.Index(c.env.members.LeaderNames, leader)
	switch {
	case id < 0:
		return fmt.Errorf("the cluster has no leader named %q", leader)
	case !c.election.active:
		return ErrStandby
	case !c.controller.Up(id, c.env.beat):
		return fmt.Errorf("leader %s does not answer", leader)
	}
	c.controller.Prefer(id)
	return nil
}

// ReformWithout lets a waiting cluster re-form without the named nodes, which must be exactly the
// missing replicas, the silent switches that have acceptors, or both. Writes that only they hold are
// lost. Replicas may have reached epochs that nobody else knows of, so the new epoch's number comes
// from the time of the command: the latest command wins.
func (c *Coordinator) ReformWithout(nodes []string, at time.Time) error {
	var replicas, acceptors members.Set
	table := c.env.members
	for _, name := range nodes {
		if id := slices.Index(table.ReplicaNames, name); id >= 0 {
			replicas = replicas.With(id)
		} else if id = slices.Index(table.AcceptorNames, name); id >= 0 {
			acceptors |= table.Beside(id)
		} else {
			return fmt.Errorf("the cluster has no replica named %q, and no such switch with an acceptor", name)
		}
	}
	if !c.election.active {
		return ErrStandby
	}
	return c.reform.giveUp(replicas, acceptors, at)
}
