package admin

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// betterPlaced picks between two coordinators that both think they are in charge. One that is cut
// off from the others takes them all for dead and goes on raising its round, so what it hears counts first.
func betterPlaced(a, b *coordinator.Status) bool {
	merits := func(s *coordinator.Status) []uint64 {
		var round uint32
		for _, log := range s.Logs {
			round = max(round, log.Round)
		}
		hearsMajority := 2*len(heard(s.Acceptors)) > len(s.Acceptors)
		return []uint64{bit(hearsMajority), uint64(s.Epoch), bit(s.Waiting == ""), uint64(len(heard(members(s)))), uint64(round)}
	}
	return slices.Compare(merits(a), merits(b)) > 0
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

func members(view *coordinator.Status) []coordinator.Member {
	return slices.Concat(view.Leaders, view.Acceptors, view.Replicas)
}

func heard(members []coordinator.Member) (names []string) {
	for _, member := range members {
		if member.Up {
			names = append(names, member.Name)
		}
	}
	return names
}

// deafness says which nodes this one does not hear although the believed coordinator does, if any.
func (a answer) deafness(view *coordinator.Status) string {
	var unheard []string
	if a.Replica != nil {
		unheard = slices.Clone(a.Replica.Unheard)
	} else if a.Coordinator != nil {
		hears := heard(members(a.Coordinator))
		for _, member := range members(a.Coordinator) {
			if !slices.Contains(hears, member.Name) {
				unheard = append(unheard, member.Name)
			}
		}
	}
	alive := heard(members(view))
	unheard = slices.DeleteFunc(unheard, func(name string) bool { return name == a.Name || !slices.Contains(alive, name) })
	if len(unheard) == 0 {
		return ""
	}
	slices.Sort(unheard)
	return fmt.Sprintf("receives no packets from %s, which the coordinator hears: check that UDP gets to its host",
		strings.Join(slices.Compact(unheard), ", "))
}

// addNodeProblems gives each node one line at most, preferring its own word to the coordinator's.
func (r *Report) addNodeProblems(config *cluster.Config, answers []answer, view *coordinator.Status) {
	problems := map[string]string{}
	note := func(node, problem string) {
		if problems[node] == "" && problem != "" {
			problems[node] = status.Plain(problem)
		}
	}
	for _, a := range answers {
		if a.err != nil {
			note(a.Name, "no answer: "+a.err.Error())
			continue
		}
		if a.Settings != status.SettingsSum(config) {
			note(a.Name, "runs with a cluster file that differs from this one")
		}
		note(a.Name, a.Fault)
		note(a.Name, a.deafness(view))
		// What a coordinator waits for is the cluster's problem if it is the believed one, and else a mistaken view.
		if a.Coordinator == nil {
			note(a.Name, a.Waiting)
		}
	}
	for _, member := range members(view) {
		if !member.Up {
			note(member.Name, "its packets do not reach the coordinator")
		}
	}
	for _, acceptor := range view.Acceptors {
		if !acceptor.Serving {
			note(acceptor.Name, "does not vote until it is admitted")
		}
	}
	for _, replica := range view.Replicas {
		if !replica.Serving {
			note(replica.Name, "does not count towards a majority yet")
		}
	}
	for _, node := range slices.Sorted(maps.Keys(problems)) {
		r.Problems = append(r.Problems, node+": "+problems[node])
	}
}

// stoppedByDispute reports whether some replicas differ and no other is ready to answer in their place.
func stoppedByDispute(answers []answer) bool {
	disputed := func(a answer) bool { return a.Replica != nil && a.Replica.Dispute != "" }
	ready := func(a answer) bool { return a.Replica != nil && a.Problem() == "" }
	return slices.ContainsFunc(answers, disputed) && !slices.ContainsFunc(answers, ready)
}
