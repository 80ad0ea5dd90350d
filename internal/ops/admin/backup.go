package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
)

// Backup takes a cut of all partitions at one log position and hands its stream to save. Without a
// replica's name it begins with the one that is furthest ahead, and when a replica fails it tells
// passedOver and calls save again with the next one's stream.
func (c *Client) Backup(ctx context.Context, from string, save func(*transfer.Download) error, passedOver func(error)) error {
	if from != "" {
		if _, err := c.Config().Replica(from); err != nil {
			return err
		}
		_, err := c.backupFrom(ctx, from, save)
		return err
	}
	report := c.Survey(ctx)
	if report.Health == Down {
		return fmt.Errorf("the cluster is not serving: %w", report.problem())
	}
	slices.SortStableFunc(report.Replicas, func(a, b ReplicaReport) int { return cmp.Compare(b.rank(), a.rank()) })
	var failures []error
	for _, replica := range report.Replicas {
		if len(failures) > 0 {
			passedOver(failures[len(failures)-1])
		}
		replicaFailed, err := c.backupFrom(ctx, replica.Name, save)
		if !replicaFailed || ctx.Err() != nil {
			return err
		}
		failures = append(failures, err)
	}
	return fmt.Errorf("every replica failed:\n%w", errors.Join(failures...))
}

// backupFrom tells a failure of the replica from one of save's own, such as a full disk here.
func (c *Client) backupFrom(ctx context.Context, replica string, save func(*transfer.Download) error) (replicaFailed bool, err error) {
	stream, err := transfer.Stream(ctx, c.Client, replica)
	if err == nil {
		defer func() { _ = stream.Close() }() // Whether it was whole is known by now.
		if err = save(stream); stream.Err() == nil {
			return false, err
		}
		err = stream.Err()
	}
	return true, fmt.Errorf("%s: %w", replica, err)
}

// rank is higher for a better source of a backup.
func (r ReplicaReport) rank() (applied uint64) {
	if !r.Serving || !r.Ready {
		return 0
	}
	for _, log := range r.Logs {
		applied += log.Applied
	}
	return applied + 1
}
