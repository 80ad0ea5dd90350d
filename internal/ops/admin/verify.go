package admin

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"text/tabwriter"

	"github.com/partitioned-paxos/ppaxos/internal/base/progress"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/transfer"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
)

// Comparison is what the replicas held at one log position.
type Comparison struct {
	// Agree is set only when every replica answered, and all hold the same.
	Agree bool `json:"agree"`
	// Differ lists the logs in which two replicas hold different data at the same position.
	Differ   []int            `json:"differ"`
	Replicas []ReplicaDigests `json:"replicas"`
}

// ReplicaDigests is one replica's part of a Comparison: a digest for each log, or an error.
type ReplicaDigests struct {
	Name  string             `json:"name"`
	Logs  []engine.LogDigest `json:"logs,omitempty"`
	Error string             `json:"error,omitempty"`
}

// verifyAttempts bounds the cuts that Verify takes. A replica that installs a checkpoint may skip a
// cut, and take a later proposal of it.
const verifyAttempts = 5

// Verify compares the replicas' data at a common log position, while the cluster serves. Several
// goroutines call report, each about once a second.
func (c *Client) Verify(ctx context.Context, report func(replica string, read progress.Bytes)) Comparison {
	var comparison Comparison
	for range verifyAttempts {
		var again bool
		if comparison, again = compare(c.digests(ctx, report)); !again {
			break
		}
	}
	return comparison
}

func (c *Client) digests(ctx context.Context, report func(string, progress.Bytes)) []ReplicaDigests {
	var names []string
	for _, replica := range c.Config().Replicas {
		names = append(names, replica.Name)
	}
	digests, errs := transfer.Digests(ctx, c.Client, names, report)
	answers := make([]ReplicaDigests, len(names))
	for i, err := range errs {
		if logs := c.Config().Partitions + 1; err == nil && len(digests[i]) != logs {
			err = fmt.Errorf("it has %d logs and the cluster file says %d", len(digests[i]), logs)
		}
		if answers[i].Name = names[i]; err != nil {
			answers[i].Error = status.Plain(err.Error())
		} else {
			answers[i].Logs = digests[i]
		}
	}
	return answers
}

// compare also reports whether only another cut can decide.
func compare(replicas []ReplicaDigests) (comparison Comparison, again bool) {
	comparison = Comparison{Replicas: replicas, Differ: []int{}}
	failed, misaligned := false, false
	for i, a := range replicas {
		failed = failed || a.Error != ""
		for _, b := range replicas[:i] {
			if a.Error != "" || b.Error != "" {
				continue
			}
			// A partition at one position still changes with the extra log, so all positions must match.
			if !slices.EqualFunc(a.Logs, b.Logs, func(x, y engine.LogDigest) bool { return x.Position == y.Position }) {
				misaligned = true
				continue
			}
			for log := range a.Logs {
				if a.Logs[log] != b.Logs[log] && !slices.Contains(comparison.Differ, log) {
					comparison.Differ = append(comparison.Differ, log)
				}
			}
		}
	}
	undecided := !failed && len(comparison.Differ) == 0
	comparison.Agree = undecided && !misaligned
	return comparison, undecided && misaligned
}

// String lays the comparison out for a terminal, with one row for replicas that hold the same.
func (c Comparison) String() string {
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	logs, keys := 0, uint64(0)
	for _, replica := range c.Replicas {
		logs = max(logs, len(replica.Logs))
	}
	for log := range logs {
		if log == 0 {
			fmt.Fprintln(table, "LOG\tPOSITION\tKEYS\tSHA-256\tREPLICAS")
		}
		var distinct []engine.LogDigest
		holders := map[engine.LogDigest]string{}
		for _, replica := range c.Replicas {
			if log < len(replica.Logs) {
				if holders[replica.Logs[log]] == "" {
					distinct = append(distinct, replica.Logs[log])
				}
				holders[replica.Logs[log]] += " " + replica.Name
			}
		}
		for _, d := range distinct {
			fmt.Fprintf(table, "%s\t%d\t%d\t%.16s\t%s\n", status.LogName(log, logs), d.Position, d.Keys, status.Plain(d.Sum), holders[d][1:])
		}
		keys += distinct[0].Keys
	}
	_ = table.Flush() // A bytes.Buffer takes everything.
	for _, replica := range c.Replicas {
		if replica.Error != "" {
			fmt.Fprintf(&text, "%s did not answer: %s\n", replica.Name, replica.Error)
		}
	}
	for _, log := range c.Differ {
		fmt.Fprintf(&text, "the replicas differ in log %s\n", status.LogName(log, logs))
	}
	if c.Agree {
		fmt.Fprintf(&text, "all %d replicas agree on %d keys\n", len(c.Replicas), keys)
	}
	return text.String()
}
