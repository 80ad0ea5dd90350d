package clientcore

import (
	"errors"
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

// silentRoundsToBlame is how many rounds of questions must go unanswered before that counts as a cause.
const silentRoundsToBlame = 3

// otherPartitions returns the cluster's number of partitions if the proposer's is another, or 0. One
// node with a wrong file of its own is not believed.
func (s *scout) otherPartitions() int {
	agreeing, differing, theirs := 0, 0, 0
	for i := range s.nodes {
		switch n := &s.nodes[i]; {
		case !n.everAnswered():
		case int(n.said.Partitions) == s.members.Logs-1:
			agreeing++
		default:
			differing, theirs = differing+1, int(n.said.Partitions)
		}
	}
	if differing <= agreeing || differing < min(2, len(s.nodes)) {
		return 0
	}
	return theirs
}

func wrongPartitions(ours, theirs int) error {
	return fmt.Errorf("this client's cluster file has partitions = %d, but the cluster has %d", ours, theirs)
}

// sizeProblem says why long packets do not arrive, or returns nil.
func (s *scout) sizeProblem() error {
	limits := &s.members.Limits
	mtu := wire.PacketSize(wire.Size(limits.MaxBody))
	for i := range s.nodes {
		switch n := &s.nodes[i]; {
		case !n.everAnswered():
		case int(n.said.MTU) != mtu:
			return fmt.Errorf("this client's cluster file has mtu = %d, but %v has %d", mtu, n.addr, n.said.MTU)
		case int(n.said.MaxValue) < limits.MaxValue:
			return fmt.Errorf("this client's cluster file has max_value = %d, but %v has %d", limits.MaxValue, n.addr, n.said.MaxValue)
		case n.losesLong():
			return fmt.Errorf("packets of %d bytes do not pass between this client and %v, while short ones do: "+
				"the path's MTU is below the cluster file's mtu; run `ppaxos doctor`", mtu, n.addr)
		}
	}
	return nil
}

func (n *scoutedNode) losesLong() bool { return n.longLost >= longLossesToBlame }

// mayBlameLeader reports whether the proposer's silence could be the leader's fault. If replies cannot
// reach the proposer, or its long packets do not pass, another leader would only disturb everyone else.
func (r *route) mayBlameLeader() bool {
	if anyAnswered(r.scout.replicas()) {
		return slices.ContainsFunc(r.scout.replicas(), func(n scoutedNode) bool { return n.inReach() && !n.losesLong() })
	}
	// Replicas of the first release ignore ECHO, so only a reply shows that the way back works.
	return r.everReplied
}

func anyAnswered(nodes []scoutedNode) bool {
	return slices.ContainsFunc(nodes, func(n scoutedNode) bool { return n.everAnswered() })
}

func anyInReach(nodes []scoutedNode) bool {
	return slices.ContainsFunc(nodes, func(n scoutedNode) bool { return n.inReach() })
}

// diagnose returns what is known to keep answers away, or nil.
func (r *route) diagnose() error {
	s := &r.scout
	if err := s.sizeProblem(); err != nil {
		return err
	}
	switch {
	case !s.located:
		return fmt.Errorf("the cluster would not answer %v: the address is outside its client_networks, and no replica has "+
			"shown a translated one. Behind NAT, the translated address must be in client_networks, and the replicas must "+
			"be up and newer than the first release", s.self)
	case s.rounds-r.repliedInRound < silentRoundsToBlame || anyInReach(s.replicas()):
		return nil
	case r.confirmed && !r.everReplied && !anyAnswered(s.replicas()):
		return fmt.Errorf("a coordinator answers, but nothing from a replica has reached %v. The replicas are down or out "+
			"of reach; or they run the first release, which cannot serve a client behind NAT, nor tell one that its "+
			"cluster file has the wrong partitions", s.self)
	case anyInReach(s.nodes):
		return errors.New("switches answer, but no replica does: the replicas are down or out of reach")
	}
	return fmt.Errorf("no replica answers %v. The cluster is down or out of reach; or its id differs; or its client_networks "+
		"lacks this address or, behind NAT, the translated one; or it encrypts its packets, and this client has no key that it takes", s.self)
}
