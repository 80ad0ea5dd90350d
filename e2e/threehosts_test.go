package e2e

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// threeHosts is a cluster as `ppaxos init` lays it out, on the addresses 192.0.2.1 to 192.0.2.3 of
// one network namespace. Its clients are at 192.0.2.4, and its firewall is the test's to set.
type threeHosts struct {
	t      *testing.T
	net    *testbed.Netns
	dir    string
	config *cluster.Config
	nodes  map[string]*testbed.Process
}

func newThreeHosts(t *testing.T, flags ...string) *threeHosts {
	h := &threeHosts{t: t, net: testbed.NewNetns(t), dir: t.TempDir(), nodes: map[string]*testbed.Process{}}
	for _, address := range []string{"192.0.2.4", "192.0.2.1", "192.0.2.2", "192.0.2.3"} {
		h.net.IP("address", "add", address+"/32", "dev", "lo")
		h.net.IP("route", "replace", "local", address, "dev", "lo", "table", "local", "src", "192.0.2.4")
	}
	h.net.MustExec("nft", "add table ip hosts; add chain ip hosts input { type filter hook input priority 0; }")
	testbed.MustExec(t, testbed.Binary(t), append([]string{
		"init", "--dir", h.dir, "--data-dir", "data", "--client-network", "192.0.2.4", "192.0.2.1", "192.0.2.2", "192.0.2.3",
	}, flags...)...)
	var err error
	h.config, err = cluster.Load(filepath.Join(h.dir, "cluster.toml"))
	testbed.Must(t, err)
	return h
}

func (h *threeHosts) ppaxos(args ...string) *testbed.Process {
	h.t.Helper()
	return h.net.Start(testbed.Binary(h.t), append([]string{args[0], "--cluster", filepath.Join(h.dir, "cluster.toml")}, args[1:]...)...)
}

func (h *threeHosts) startAll() {
	for _, node := range admin.Servers(h.config) {
		h.nodes[node.Name] = h.ppaxos(strings.TrimRight(node.Name, "012"), "--name", node.Name)
	}
}

// firewall replaces the rules for arriving packets.
func (h *threeHosts) firewall(rules ...string) {
	script := "flush chain ip hosts input"
	for _, rule := range rules {
		script += "; add rule ip hosts input " + rule
	}
	h.net.MustExec("nft", script)
}

func (h *threeHosts) awaitStatus(code int, fragments ...string) string {
	h.t.Helper()
	return awaitOutput(h.t, func() testbed.Result { return h.ppaxos("status").Wait() }, code, fragments...)
}

// awaitOutput repeats a command until it exits with code and prints every fragment, and returns what it printed.
func awaitOutput(t *testing.T, run func() testbed.Result, code int, fragments ...string) (output string) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprintf("exit code %d and %q", code, fragments), func() error {
		result := run()
		if output = result.Stdout; result.Code != code || slices.ContainsFunc(fragments, func(f string) bool { return !strings.Contains(output, f) }) {
			return errors.New(result.String())
		}
		return nil
	})
	return output
}
