package admin

import (
	"bytes"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/coordinator"
)

// String lays the report out for a terminal.
func (r Report) String() string {
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(cells ...string) { _, _ = fmt.Fprintln(table, strings.Join(cells, "\t")) }
	row("cluster", fmt.Sprintf("%d is %s", r.Cluster, r.Health))
	if r.Level != 0 {
		row("level", fmt.Sprint(r.Level))
	}
	if r.Coordinator != "" {
		row("epoch", fmt.Sprintf("%d, coordinated by %s", r.Epoch, r.Coordinator))
		row("leaders", describeMembers(r.Leaders, "leading", "standing by"))
		row("acceptors", describeMembers(r.Acceptors, "voting", "not admitted"))
	}
	if r.Health != Down {
		row("can lose", fmt.Sprintf("any %d more (leaders %d, acceptors %d, replicas %d)",
			r.CanLose.Any, r.CanLose.Leaders, r.CanLose.Acceptors, r.CanLose.Replicas))
	}
	for _, problem := range r.Problems {
		row("problem", problem)
	}
	for _, warning := range r.Warnings {
		row("warning", warning)
	}
	if len(r.Nodes) > 0 {
		row()
		row("NODE", "VERSION", "DATA", "FREE", "SCRUBBED")
	}
	for _, node := range r.Nodes {
		row(node.row(r.asOf)...)
	}
	logs, header := len(r.Logs), []string{"LOG", "ROUND", "TRIM"}
	for _, replica := range r.Replicas {
		logs, header = max(logs, len(replica.Logs)), append(header, replica.Name+" APPLIED", "LAG")
	}
	if logs > 0 {
		row()
		row(header...)
	}
	for log := range logs {
		row(r.logRow(log, logs)...)
	}
	_ = table.Flush() // A bytes.Buffer takes everything.
	return text.String()
}

func (r Report) logRow(log, logs int) []string {
	cells := []string{status.LogName(log, logs), "-", "-"}
	if log < len(r.Logs) {
		cells[1], cells[2] = fmt.Sprint(r.Logs[log].Round), fmt.Sprint(r.Logs[log].Trim)
	}
	for _, replica := range r.Replicas {
		if log < len(replica.Logs) {
			cells = append(cells, fmt.Sprint(replica.Logs[log].Applied), fmt.Sprint(replica.Logs[log].Lag))
		} else {
			cells = append(cells, "-", "-")
		}
	}
	return cells
}

func describeMembers(members []coordinator.Member, serving, idle string) string {
	words := make([]string, len(members))
	for i, member := range members {
		state := "down"
		if member.Up && member.Serving {
			state = serving
		} else if member.Up {
			state = idle
		}
		words[i] = status.Plain(member.Name) + " " + state
	}
	return strings.Join(words, ", ")
}
