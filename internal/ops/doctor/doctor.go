// Package doctor checks a host against the nodes that it is to run. It changes nothing.
package doctor

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
)

// Level says how much a finding matters.
type Level string

// The levels.
const (
	OK Level = "ok"
	// Warning is for what costs speed or headroom.
	Warning Level = "warning"
	// Problem is for what keeps a node from working.
	Problem Level = "problem"
)

// Finding is the outcome of one check. All but those that are OK have a Fix.
type Finding struct {
	Level Level  `json:"level"`
	Check string `json:"check"`
	Text  string `json:"text"`
	Fix   string `json:"fix,omitempty"`
}

func (f Finding) String() string {
	line := fmt.Sprintf("%-8s %-14s %s\n", f.Level, f.Check, f.Text)
	if f.Fix != "" {
		line += fmt.Sprintf("%-8s %-14s fix: %s\n", "", "", f.Fix)
	}
	return line
}

// Select returns the named software nodes or, without names, those that belong on this host.
// On a client's host there are none.
func Select(config *cluster.Config, names []string) ([]*cluster.Node, error) {
	nodes := admin.Servers(config)
	for _, name := range names {
		if !slices.ContainsFunc(nodes, func(n *cluster.Node) bool { return n.Name == name }) {
			return nil, fmt.Errorf("the cluster has no replica or software switch named %q", name)
		}
	}
	nodes = slices.DeleteFunc(nodes, func(n *cluster.Node) bool {
		if len(names) > 0 {
			return !slices.Contains(names, n.Name)
		}
		return !isLocal(n.Admin.Addr())
	})
	return nodes, nil
}

// exam gathers the findings for the nodes of one host.
type exam struct {
	config *cluster.Config
	nodes  []*cluster.Node
	// system is the root of the filesystem, for /proc and /sys.
	system   fs.FS
	user     account
	findings []Finding
}

// Examine checks this host for the given nodes. System is the root of its filesystem.
func Examine(ctx context.Context, config *cluster.Config, nodes []*cluster.Node, system fs.FS) []Finding {
	e := exam{config: config, nodes: nodes, system: system, user: nodeAccount()}
	if len(nodes) == 0 {
		e.report(Warning, "nodes", "to check a node, run this on its host, or give a --name",
			"no node's admin address is this host's, so only a client's way to the cluster is checked")
	} else {
		e.hardware()
	}
	e.socketBuffers()
	for _, node := range nodes {
		e.addresses(node)
		e.credentials(node)
		if replica, err := config.Replica(node.Name); err == nil {
			e.shards(replica)
		}
	}
	e.routes()
	if running := e.peers(ctx); e.packetKeys() {
		e.paths(ctx, running)
	}
	return e.findings
}

func (e *exam) ok(check, format string, args ...any) { e.report(OK, check, "", format, args...) }

func (e *exam) report(level Level, check, fix, format string, args ...any) {
	finding := Finding{Level: level, Check: check, Text: fmt.Sprintf(format, args...), Fix: fix}
	if !slices.Contains(e.findings, finding) {
		e.findings = append(e.findings, finding)
	}
}

// text returns a file of /proc or /sys, or "" if there is none.
func (e *exam) text(path string) string {
	data, _ := fs.ReadFile(e.system, path)
	return strings.TrimSpace(string(data))
}

// number returns the number in such a file, or -1.
func (e *exam) number(path string) int {
	number, err := strconv.Atoi(e.text(path))
	if err != nil {
		return -1
	}
	return number
}

// field returns what follows the label on one of the file's lines.
func (e *exam) field(path, label string) string {
	for line := range strings.Lines(e.text(path)) {
		if value, found := strings.CutPrefix(line, label); found {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func (e *exam) exists(path string) bool {
	_, err := fs.Stat(e.system, path)
	return err == nil
}
