//go:build p4

package p4test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/loadgen"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// workload keeps a count of its phases in the store, so each shows that those before it survived.
type workload struct {
	*network
	phases int
}

// serve runs the load generator, with a fault in its midst if there is one, and requires no errors.
func (w *workload) serve(phase string, fault func()) {
	w.t.Helper()
	bench := w.ppaxos("bench", "--json", "--duration", "5s", "--in-flight", "8", "--timeout", "60s")
	w.count()
	if fault != nil {
		fault()
	}
	var result loadgen.Result
	testbed.Must(w.t, json.Unmarshal([]byte(bench.MustSucceed()), &result))
	if result.Ops == 0 || result.Errors != 0 {
		w.t.Fatalf("%s: %d commands done and %d failed: %s", phase, result.Ops, result.Errors, result.FirstError)
	}
	w.count()
	w.t.Logf("%s: %d commands", phase, result.Ops)
}

func (w *workload) count() {
	w.t.Helper()
	w.phases++
	if got := strings.TrimSpace(w.ppaxos("kv", "--timeout", "60s", "incr", "phases").MustSucceed()); got != fmt.Sprint(w.phases) {
		w.t.Fatalf("the counter is %s after %d increments", got, w.phases)
	}
}

func p4Switch(name string, roles cluster.Switch) cluster.Switch {
	roles.Name, roles.Target = name, cluster.BMv2
	return roles
}

func TestClusterOnBMv2(t *testing.T) {
	w := workload{network: startNetwork(t,
		p4Switch("hub", cluster.Switch{Router: true}),
		p4Switch("primary", cluster.Switch{Leader: true}),
		cluster.Switch{Node: cluster.Node{Name: "backup"}, Leader: true},
		p4Switch("a1", cluster.Switch{Acceptors: 1}),
		p4Switch("a2", cluster.Switch{Acceptors: 1}),
		p4Switch("a3", cluster.Switch{Acceptors: 1}),
	)}
	w.await("primary", "a1", "a2", "a3")
	w.serve("led by BMv2", nil)
	w.requireRoute(0)

	w.serve("while the leader is killed", func() { w.kill("primary") })
	w.await("backup", "a1", "a2", "a3")
	w.requireRoute(1)

	w.start("primary")
	w.await("primary", "a1", "a2", "a3")
	w.requireRoute(0)
	w.serve("led by the restarted BMv2", nil)

	w.serve("while an acceptor is killed", func() { w.kill("a1") })
	w.await("primary", "a2", "a3")
	w.start("a1")
	w.await("primary", "a1", "a2", "a3")
	w.kill("a2")
	w.serve("with the readmitted acceptor in every quorum", nil)
	w.ppaxos("verify").MustSucceed()
}

// requireRoute waits until the hub steers the reserved address to the leader with this index.
func (w *workload) requireRoute(leader int) {
	w.t.Helper()
	hub := bmv2{t: w.t, netns: w.places["hub"]}
	testbed.Eventually(w.t, fmt.Sprintf("the route to leader %d", leader), func() error {
		output := hub.cli("register_read SwitchIngress.node.roles.routing.leader_index 0\n")
		if !strings.Contains(output, fmt.Sprintf("[0]= %d\n", leader)) {
			return fmt.Errorf("the hub says %s", output)
		}
		return nil
	})
}

func TestClusterWithP4AndGoAcceptors(t *testing.T) {
	w := workload{network: startNetwork(t,
		p4Switch("hub", cluster.Switch{Router: true, Leader: true, Acceptors: 1}),
		cluster.Switch{Node: cluster.Node{Name: "go1"}, Leader: true, Acceptors: 1},
		cluster.Switch{Node: cluster.Node{Name: "go2"}, Acceptors: 1},
	)}
	w.await("hub", "hub", "go1", "go2")
	w.serve("with three acceptors", nil)
	w.kill("go2")
	w.serve("with one P4 and one Go acceptor in every quorum", nil)
	w.await("hub", "hub", "go1")
	w.ppaxos("verify").MustSucceed()
}
