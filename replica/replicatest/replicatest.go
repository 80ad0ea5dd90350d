// Package replicatest runs a whole cluster around a state machine, inside a Go test. The leaders,
// acceptors, replicas and client are the real ones, on loopback. It needs no cgo and no root.
//
// The test fails, with the command and what differed, if the machine is not deterministic. Given the
// same command and the same answers from its Tx, a machine must make the same calls in the same order
// and return the same reply. Each command is therefore compared between the replicas, and replayed on
// a new machine, at once and again when the test ends. That also finds state kept outside the Tx, which
// a restart would lose. So Apply is called more often than in production.
//
// Only what the test's commands bring out can be found. The replicas share one process, so they agree
// on its host name, environment and files, and a package-level variable shows only if it changes
// what some command does.
package replicatest

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// Replicas is the number of replicas in a Cluster. They are numbered from 0.
const Replicas = 3

// patience bounds each wait for the cluster. It is long because tests run on loaded machines.
const patience = time.Minute

// Config says what to replicate.
type Config struct {
	// NewMachine makes the machine as a replica's process does when it starts. It is called for each
	// start and each replay, from several goroutines.
	NewMachine func() state.Machine
	// Partitions is 4 if left out.
	Partitions int
	// OpenStore opens each partition's store. Nil means filestore.Open.
	OpenStore state.Opener
}

// Cluster is a running cluster. Its methods end the test when they fail, so only the test's own
// goroutine may call them; other goroutines use the Client.
type Cluster struct {
	t         testing.TB
	config    *cluster.Config
	openStore state.Opener
	referee   *referee
	client    *proposer.Client
	operator  *admin.Client
	loss      lossRate
	// A node that is down has no process.
	switches [leaders + 1]*process
	replicas [Replicas]*process

	// verdict ends with the first failure as its cause, and with it every wait.
	verdict context.Context
	fail    func(error)
}

// Start returns a new cluster that serves. When the test ends, the cluster is checked and removed.
func Start(t testing.TB, config Config) *Cluster {
	t.Helper()
	if config.NewMachine == nil || config.NewMachine() == nil {
		t.Fatal("replicatest: Config.NewMachine must be set, and return a machine")
	}
	c := &Cluster{t: t, openStore: config.OpenStore}
	if c.openStore == nil {
		c.openStore = filestore.Open
	}
	verdict, conclude := context.WithCancelCause(context.Background())
	var first sync.Once
	c.verdict, c.fail = verdict, func(err error) {
		first.Do(func() {
			t.Errorf("replicatest: %v", err)
			conclude(err)
		})
	}
	c.referee = newReferee(config.NewMachine, c.fail)

	var err error
	c.config, err = describe(t.TempDir(), config.Partitions)
	c.must("describe the cluster", err)
	t.Cleanup(c.stop)
	c.operator, err = admin.NewClient(c.config, credentials.OperatorFile)
	c.must("read the credentials", err)
	c.client, err = proposer.Dial(c.config)
	c.must("make a client", err)
	for i := range c.switches {
		c.startSwitch(i)
	}
	c.Heal()
	t.Cleanup(func() {
		if !t.Failed() {
			c.Check()
		}
	})
	return c
}

// Submit runs a command and returns its reply. The keys are those that the command may use, as in
// [proposer.Client.Submit].
func (c *Cluster) Submit(command []byte, keys ...[]byte) []byte {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.verdict, patience)
	defer cancel()
	reply, err := c.client.Submit(ctx, command, keys...)
	c.must("submit "+quote(string(command)), err)
	return reply
}

// Client returns the cluster's client, for code that takes one and for commands that should fail.
func (c *Cluster) Client() *proposer.Client { return c.client }

// Check heals the cluster, has every replica apply every command, and requires that they hold the same
// data. It then replays the commands, for which it waits up to a second.
func (c *Cluster) Check() {
	c.t.Helper()
	c.Heal()
	c.await("the replicas to be compared", func(ctx context.Context) error {
		c.requireNoRepair(ctx)
		comparison := c.operator.Verify(ctx, func(string, progress.Bytes) {})
		if len(comparison.Differ) > 0 {
			c.fail(fmt.Errorf("the replicas hold different data, though their machines wrote the same: suspect the store\n%v", comparison))
		}
		if !comparison.Agree {
			return errors.New(comparison.String())
		}
		return nil
	})
	c.referee.replayLater()
	c.must("replay the commands", nil)
}

// await repeats look until it returns nil.
func (c *Cluster) await(what string, look func(context.Context) error) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.verdict, patience)
	defer cancel()
	err := look(ctx)
	for err != nil && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
		// A look that the deadline cut short says less than the one before it.
		if latest := look(ctx); latest == nil || ctx.Err() == nil {
			err = latest
		}
	}
	c.must("wait for "+what, err)
}

// must ends the test if err is set or there is a verdict. A verdict has been reported, and explains err.
func (c *Cluster) must(what string, err error) {
	c.t.Helper()
	if c.verdict.Err() != nil {
		c.t.FailNow()
	}
	if err != nil {
		c.t.Fatalf("replicatest: %s: %v", what, err)
	}
}

func (c *Cluster) stop() {
	if c.client != nil {
		if err := c.client.Close(); err != nil {
			c.t.Errorf("replicatest: close the client: %v", err)
		}
	}
	if c.operator != nil {
		c.operator.Close()
	}
	for _, p := range append(c.replicas[:], c.switches[:]...) {
		p.kill()
	}
}
