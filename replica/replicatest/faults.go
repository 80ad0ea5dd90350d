package replicatest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/internal/switchnode"
	"github.com/partitioned-paxos/ppaxos/packet"
	"github.com/partitioned-paxos/ppaxos/replica"
)

// EachFault calls work once on a healthy cluster and once after each kind of fault, and then heals the
// cluster. The data stays from call to call, and round counts the calls from 0.
func (c *Cluster) EachFault(work func(round int)) {
	c.t.Helper()
	for round, fault := range []struct {
		name   string
		inject func()
	}{
		{"no fault", c.Heal},
		{"a tenth of the packets is lost", func() { c.LosePackets(0.1) }},
		{"replica0 is down", func() { c.LosePackets(0); c.Kill(0) }},
		{"replica0 has restarted", func() { c.Restart(0) }},
		{"the leader has changed", c.ChangeLeader},
		{"replica1 has lost its disk", func() { c.Wipe(1) }},
		{"every replica has restarted", func() {
			for i := range Replicas {
				c.Kill(i)
			}
			c.Heal()
		}},
	} {
		c.t.Logf("replicatest: round %d: %s", round, fault.name)
		fault.inject()
		work(round)
	}
	c.Heal()
}

// Kill ends a replica at once: it sends and stores nothing more. Commands need two that run.
func (c *Cluster) Kill(replica int) {
	c.t.Helper()
	if replica < 0 || replica >= Replicas {
		c.t.Fatalf("replicatest: there is no replica %d: they are numbered 0 to %d", replica, Replicas-1)
	}
	// A replica forgets its repairs when it ends.
	c.requireNoRepair(c.verdict)
	c.replicas[replica].kill()
	c.replicas[replica] = nil
}

// Restart kills a replica if it runs, and starts it on its data with a new machine.
func (c *Cluster) Restart(replica int) {
	c.t.Helper()
	c.Kill(replica)
	c.startReplica(replica, false)
}

// Wipe destroys a replica's data, and returns once it has rebuilt that from the others. It starts any
// that are down first, since a cluster survives only the loss of a minority's disks.
func (c *Cluster) Wipe(replica int) {
	c.t.Helper()
	c.restartAll()
	c.Kill(replica)
	c.must("wipe a replica", os.RemoveAll(c.config.Replicas[replica].DataDir))
	c.startReplica(replica, true)
	c.restartAll()
}

// ChangeLeader kills the leader, waits until the other has taken over, and starts it again.
func (c *Cluster) ChangeLeader() {
	c.t.Helper()
	old := c.awaitLeader()
	c.switches[old].kill()
	c.switches[old] = nil
	c.awaitLeader()
	c.startSwitch(old)
}

// LosePackets has the nodes lose a share of what they send, from 0 to 1, until it is called again.
func (c *Cluster) LosePackets(share float64) {
	c.t.Helper()
	if !(share >= 0 && share <= 1) {
		c.t.Fatalf("replicatest: the share of lost packets is %v: it must be from 0 to 1", share)
	}
	c.loss.set(share)
}

// Heal ends the loss of packets, starts the replicas that are down, and waits until all serve.
func (c *Cluster) Heal() {
	c.t.Helper()
	c.loss.set(0)
	c.restartAll()
}

func (c *Cluster) restartAll() {
	c.t.Helper()
	for i, p := range c.replicas {
		if p == nil {
			c.startReplica(i, false)
		}
	}
	c.await("every node to serve", func(ctx context.Context) error {
		c.requireNoRepair(ctx)
		switch report := c.operator.Survey(ctx); {
		case report.Health != admin.Healthy:
			return errors.New(strings.Join(report.Problems, "; "))
		case report.Level < uint8(wire.KnownLevel):
			return errors.New("the machines have no clock yet")
		}
		return nil
	})
}

// requireNoRepair fails the test if a replica has had to distrust its data, even if it has since repaired
// that. None of the faults gives it cause, and the referee has passed its machine.
func (c *Cluster) requireNoRepair(ctx context.Context) {
	for i, p := range c.replicas {
		if p == nil {
			continue
		}
		name := c.config.Replicas[i].Name
		if node, err := c.operator.Status(ctx, name); err == nil && node.Replica != nil && node.Replica.LastDamage != "" {
			c.fail(fmt.Errorf("%s could not trust its data, so suspect the store: %s", name, node.Replica.LastDamage))
		}
	}
}

// awaitLeader returns the index of a leader that runs and leads.
func (c *Cluster) awaitLeader() (leader int) {
	c.t.Helper()
	c.await("a leader", func(ctx context.Context) error {
		report := c.operator.Survey(ctx)
		leader = slices.IndexFunc(c.config.Switches, func(s cluster.Switch) bool { return s.Name == report.Leader })
		if leader < 0 || c.switches[leader] == nil {
			return fmt.Errorf("none leads: %s", strings.Join(report.Problems, "; "))
		}
		return nil
	})
	return leader
}

func (c *Cluster) startSwitch(index int) {
	c.t.Helper()
	node := &c.config.Switches[index]
	c.switches[index] = c.launch(&node.Node, func(ctx context.Context, _ *process, transport packet.Transport) error {
		return switchnode.Run(ctx, switchnode.Config{Cluster: c.config, Node: node, Transport: transport, Log: zap.NewNop()})
	})
}

func (c *Cluster) startReplica(index int, join bool) {
	c.t.Helper()
	node := &c.config.Replicas[index].Node
	machine := watched{referee: c.referee, replica: node.Name, machine: c.referee.newMachine()}
	c.replicas[index] = c.launch(node, func(ctx context.Context, p *process, transport packet.Transport) error {
		return replica.Run(ctx, replica.Config{
			Cluster: c.config, Name: node.Name, Machine: machine, OpenStore: p.mortal(c.openStore), Transport: transport, Join: join,
		})
	})
}
