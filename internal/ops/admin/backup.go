package admin

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
)

// Cut takes a cut of all partitions at one log position and returns its stream, which ends with ctx.
// Without a replica's name it chooses the one that is furthest ahead. It returns the name too.
func (c *Client) Cut(ctx context.Context, replica string) (io.ReadCloser, string, error) {
	if replica == "" {
		report := c.Survey(ctx)
		if report.Health == Down {
			return nil, "", fmt.Errorf("the cluster is not serving: %w", report.problem())
		}
		replica = slices.MaxFunc(report.Replicas, func(a, b ReplicaReport) int { return cmp.Compare(a.progress(), b.progress()) }).Name
	} else if _, err := c.Config().Replica(replica); err != nil {
		return nil, "", err
	}
	reader := transfer.TakeCut(ctx, c.Client, []string{replica}, transfer.Stream)[0]
	if reader.Err != nil {
		return nil, "", fmt.Errorf("%s: %w", replica, reader.Err)
	}
	return reader, replica, nil
}

func (r ReplicaReport) progress() (applied uint64) {
	if !r.Serving || len(r.Logs) == 0 {
		return 0
	}
	for _, log := range r.Logs {
		applied += log.Applied
	}
	return applied + 1
}
