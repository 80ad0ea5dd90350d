package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/client"
)

// pollInterval is the pause between two looks at a cluster that is expected to change.
const pollInterval = 50 * time.Millisecond

// WaitReady returns once every node does its job and the preferred leader leads. If ctx ends first,
// its error says what was missing.
func WaitReady(ctx context.Context, config *cluster.Config) error {
	observer, err := NewObserver(config)
	if err != nil {
		return err
	}
	defer observer.Close()
	return observer.await(ctx, func(r Report) error {
		if r.Health == Healthy && r.Leader != r.Preferred {
			return fmt.Errorf("%s has not taken over from %s", r.Preferred, r.Leader)
		}
		return r.problem()
	})
}

func (r Report) problem() error {
	if len(r.Problems) == 0 {
		return nil
	}
	return errors.New(strings.Join(r.Problems, "; "))
}

// await surveys the cluster until lacking returns nil.
func (c *Client) await(ctx context.Context, lacking func(Report) error) error {
	var reason error
	for {
		latest := lacking(c.Survey(ctx))
		if latest == nil {
			return nil
		}
		// A survey that the deadline cut short says less than the one before it.
		if ctx.Err() == nil || reason == nil {
			reason = latest
		}
		if !client.Pause(ctx, pollInterval) {
			return fmt.Errorf("%w: %w", context.Cause(ctx), reason)
		}
	}
}

// TransferLeader makes the named leader the preferred one, and returns once it leads.
func (c *Client) TransferLeader(ctx context.Context, leader string) error {
	if node, err := c.Config().Switch(leader); err != nil || !node.Leader {
		return errors.Join(err, fmt.Errorf("%q is not a leader: name a switch that has leader = true", leader))
	}
	// The order is repeated, because the coordinator may change before it has told the standbys.
	return c.await(ctx, func(r Report) error {
		switch {
		case r.Coordinator == "":
			return r.problem()
		case r.Preferred != leader:
			if err := c.Post(ctx, r.Coordinator, "/v1/leader", leader); err != nil {
				return err
			}
		case r.Leader == leader:
			return nil
		}
		return errors.Join(fmt.Errorf("%s does not lead yet", leader), r.problem())
	})
}

// Reform lets a cluster that waits for the named replicas re-form without them.
func (c *Client) Reform(ctx context.Context, without []string) error {
	report := c.Survey(ctx)
	if report.Coordinator == "" {
		return report.problem()
	}
	return c.Post(ctx, report.Coordinator, "/v1/reform", without)
}

// WaitServing returns once the cluster can run commands.
func (c *Client) WaitServing(ctx context.Context) error {
	return c.await(ctx, func(r Report) error {
		if r.Health == Down {
			return r.problem()
		}
		return nil
	})
}
