package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

var (
	metricName = regexp.MustCompile(`(ppaxos|process)_\w+`)
	alertName  = regexp.MustCompile(`alert: (\w+)`)
)

func TestTheAlertRulesFireAndNameRealMetrics(t *testing.T) {
	t.Parallel()
	base := filepath.Join(testbed.Root(t), "packaging/prometheus/ppaxos.rules")
	testbed.MustExec(t, "promtool", "check", "rules", "--lint-fatal", base+".yml")
	testbed.MustExec(t, "promtool", "test", "rules", base+"_test.yml")
	rules, err := os.ReadFile(base + ".yml")
	testbed.Must(t, err)
	tests, err := os.ReadFile(base + "_test.yml")
	testbed.Must(t, err)
	for _, alert := range alertName.FindAllStringSubmatch(string(rules), -1) {
		requireText(t, string(tests), "- alertname: "+alert[1]+"\n")
	}

	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	o, wanted := observe(t, c), append(metricName.FindAllString(string(rules), -1), documentedMetrics(t)...)
	testbed.Eventually(t, "every metric of the rules and the manual", func() error {
		var served []string
		for _, node := range admin.Servers(c.Config) {
			page, err := o.client.Get(t.Context(), node.Name, "/metrics")
			testbed.Must(t, err)
			served = append(served, metricName.FindAllString(string(page), -1)...)
		}
		if missing := slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return slices.Contains(served, name) }); len(missing) > 0 {
			return fmt.Errorf("no node has %v", missing)
		}
		return nil
	})
}

// documentedMetrics returns the whole names in the first column of the manual's table.
func documentedMetrics(t *testing.T) (names []string) {
	_, table, _ := strings.Cut(manualPage(t, "operations.md"), "| metric | from | meaning |")
	table, _, _ = strings.Cut(table, "\n\n")
	for row := range strings.Lines(table) {
		first, _, _ := strings.Cut(strings.TrimPrefix(row, "|"), "|")
		for _, name := range regexp.MustCompile("`([a-z_]+)[`{]").FindAllStringSubmatch(first, -1) {
			names = append(names, "ppaxos_"+name[1])
		}
	}
	if len(names) == 0 {
		t.Fatal("the manual has no table of metrics")
	}
	return names
}
