package admin

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// Health sums up a cluster.
type Health string

// The grades of health.
const (
	// Healthy means that every node does its job.
	Healthy Health = "healthy"
	// Degraded means that the cluster serves, with some node down or not ready.
	Degraded Health = "degraded"
	// Down means that the cluster cannot run commands, as far as can be seen from here.
	Down Health = "down"
)

// Report is the state of a whole cluster, put together from what its nodes say.
type Report struct {
	Cluster  uint32   `json:"cluster"`
	Health   Health   `json:"health"`
	Problems []string `json:"problems"`
	// Warnings are about what will become a problem, and do not affect Health.
	Warnings []string `json:"warnings"`
	// Coordinator names the active coordinator, whose view fills the fields down to Acceptors.
	Coordinator string                  `json:"coordinator"`
	Epoch       uint32                  `json:"epoch"`
	Leader      string                  `json:"leader"`
	Preferred   string                  `json:"preferred"`
	Logs        []coordinator.LogStatus `json:"logs"`
	Leaders     []coordinator.Member    `json:"leaders"`
	Acceptors   []coordinator.Member    `json:"acceptors"`
	Replicas    []ReplicaReport         `json:"replicas"`
	CanLose     Tolerance               `json:"can_lose"`
	// Level is the lowest among the replicas that answered and have their data, or 0 without any.
	Level uint8 `json:"level"`
	// Nodes has the software nodes that answered.
	Nodes []NodeReport `json:"nodes"`

	asOf time.Time
}

// ReplicaReport joins the coordinator's view of a replica and its own. Logs is empty if it does not answer.
type ReplicaReport struct {
	coordinator.Member
	Logs []status.Progress `json:"logs"`
	// Ready is the replica's own word.
	Ready bool `json:"ready"`
}

// Tolerance counts the further nodes of each role that may fail, whichever they are, with the
// cluster still serving.
type Tolerance struct {
	Any       int `json:"any"`
	Leaders   int `json:"leaders"`
	Acceptors int `json:"acceptors"`
	Replicas  int `json:"replicas"`
}

// surveyTimeout leaves a switch the time to say that its loop is stuck.
const surveyTimeout = status.LoopTimeout + time.Second

// answer is one node's status, or why there is none.
type answer struct {
	NodeStatus
	err error
}

// Survey asks every node at once and judges the cluster.
func (c *Client) Survey(ctx context.Context) Report {
	ctx, cancel := context.WithTimeoutCause(ctx, surveyTimeout, fmt.Errorf("silent for %v", surveyTimeout))
	defer cancel()
	nodes := Servers(c.Config())
	answers := make([]answer, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() {
			answers[i].NodeStatus, answers[i].err = c.Status(ctx, node.Name)
			answers[i].Name = node.Name
		})
	}
	asking.Wait()
	return judge(c.Config(), answers, time.Now())
}

func judge(config *cluster.Config, answers []answer, now time.Time) Report {
	r := Report{Cluster: config.ID, Health: Down, Problems: []string{}, Warnings: []string{}, Nodes: []NodeReport{}}
	r.addNodes(answers, now)
	var view coordinator.Status
	for _, a := range answers {
		if a.Coordinator != nil && a.Coordinator.Active && (r.Coordinator == "" || betterPlaced(a.Coordinator, &view)) {
			r.Coordinator, view = a.Name, *a.Coordinator
		}
	}
	r.Epoch, r.Leader, r.Preferred = view.Epoch, view.Leader, view.Preferred
	r.Logs, r.Leaders, r.Acceptors = view.Logs, view.Leaders, view.Acceptors
	r.addReplicas(config, answers, view.Replicas)
	if r.Coordinator == "" {
		r.Problems = append(r.Problems, "no active coordinator answers")
	} else if view.Waiting != "" {
		r.Problems = append(r.Problems, status.Plain(view.Waiting))
	}
	serving := len(r.Problems) == 0 && !stoppedByDispute(answers)
	r.addNodeProblems(config, answers, &view)
	if serving {
		r.CanLose = tolerance(config, &view, answers)
		if r.Health = Healthy; len(r.Problems) > 0 {
			r.Health = Degraded
		}
	}
	return r
}

func (r *Report) addReplicas(config *cluster.Config, answers []answer, seen []coordinator.Member) {
	for _, replica := range config.Replicas {
		entry := ReplicaReport{Member: coordinator.Member{Name: replica.Name}}
		if i := slices.IndexFunc(seen, func(m coordinator.Member) bool { return m.Name == replica.Name }); i >= 0 {
			entry.Member = seen[i]
		}
		for _, a := range answers {
			if a.Name == replica.Name && a.Replica != nil {
				entry.Up, entry.Logs, entry.Ready = true, a.Replica.Logs, a.Problem() == ""
			}
		}
		// A replica that is cut off from the others does not know how far behind it is.
		for log := range min(len(entry.Logs), len(r.Logs)) {
			progress := &entry.Logs[log]
			progress.Lag = max(progress.Lag, max(r.Logs[log].Frontier, progress.Applied)-progress.Applied)
		}
		r.Replicas = append(r.Replicas, entry)
	}
}

func tolerance(config *cluster.Config, view *coordinator.Status, answers []answer) Tolerance {
	// A deaf replica goes on reporting, so the coordinator still counts it.
	replicas := slices.Clone(view.Replicas)
	for i, replica := range replicas {
		deaf := func(a answer) bool { return a.Name == replica.Name && a.deafness(view) != "" }
		replicas[i].Serving = replica.Serving && !slices.ContainsFunc(answers, deaf)
	}
	t := Tolerance{Leaders: -1, Acceptors: spareNodes(view.Acceptors), Replicas: spareNodes(replicas)}
	// Nothing is trimmed without a coordinator, so only the software leaders are spares.
	for _, leader := range view.Leaders {
		if node, err := config.Switch(leader.Name); err == nil && leader.Up && node.Target == cluster.Software {
			t.Leaders++
		}
	}
	t.Leaders = max(t.Leaders, 0)
	t.Any = min(t.Leaders, t.Acceptors, t.Replicas)
	return t
}

// spareNodes counts the nodes that may fail with a majority of the members left. The members on one
// node fail together, and the fullest nodes are the worst case.
func spareNodes(members []coordinator.Member) int {
	onNode, serving := map[string]int{}, 0
	for _, member := range members {
		if member.Serving && member.Up {
			onNode[member.Name]++
			serving++
		}
	}
	spare := 0
	for _, count := range slices.Backward(slices.Sorted(maps.Values(onNode))) {
		if serving -= count; serving <= len(members)/2 {
			break
		}
		spare++
	}
	return spare
}
