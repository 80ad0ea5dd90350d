package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// runMake allows for a build with empty caches, which takes longer than the testbed waits.
func runMake(t *testing.T, dir, target string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	command := exec.CommandContext(ctx, "make", "--directory", dir, target)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("make %s: %v\n%s", target, err, output)
	}
	return string(output)
}

func requireText(t *testing.T, output string, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if !strings.Contains(output, fragment) {
			t.Fatalf("want %q in:\n%s", fragment, output)
		}
	}
}

func TestACloneBuildsAndRunsTheDemo(t *testing.T) {
	clone := filepath.Join(t.TempDir(), "a clone")
	testbed.MustExec(t, "git", "clone", "--quiet", "file://"+testbed.Root(t), clone)
	requireText(t, runMake(t, clone, "demo"), "hello from three replicas", "all 3 replicas agree")
}

// site is an operator's machine and three hosts. Each has a network namespace and its own view of
// /usr, /etc and /var, so installing the package leaves the real machine as it was.
type site struct {
	t *testing.T
	// enter runs a program on the operator's machine.
	enter []string
	// blocks has the shell commands under each heading of the manual, and followed the headings that were run.
	blocks   map[string]string
	followed map[string]bool
}

func newSite(t *testing.T) *site {
	root := testbed.Root(t)
	runMake(t, root, "deb")
	boot, network := filepath.Join(root, "e2e/testdata/host/boot"), testbed.NewNetns(t)
	var hosts []string
	for _, address := range []string{"192.0.2.1", "192.0.2.2", "192.0.2.3"} {
		netns, _ := network.AddHost(address + "/24")
		// The end of a PID namespace's first process ends all its others.
		host := netns.Start("unshare", "--mount", "--pid", "--mount-proc", "--kill-child", boot, root)
		host.WaitForOutput("booted")
		hosts = append(hosts, fmt.Sprintf("%s=%d", address, host.Pid()))
	}
	netns, _ := network.AddHost("192.0.2.10/24")
	operator := netns.Start("unshare", "--mount", "--pid", "--kill-child", boot, root, filepath.Join(root, "dist/ppaxos.deb"))
	operator.WaitForOutput("booted")
	s := &site{t: t, blocks: shellBlocks(t, "deployment.md", "operations.md"), followed: map[string]bool{"Name the hosts": true}}
	s.enter = []string{
		fmt.Sprint("--target=", operator.Pid()), "--mount", "--net", "env", "--ignore-environment", "--chdir=/root",
		"PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOSTS=" + strings.Join(hosts, " "),
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.start(`for host in "${hosts[@]}"; do ssh root@$host 'tail -n 20 /run/units/*.log'; done`).Wait().Stdout)
		}
	})
	return s
}

var headingOrBlock = regexp.MustCompile("(?ms)^#+ ([^\n]+)$|^```(\\w+)\n(.*?)^```$")

func shellBlocks(t *testing.T, pages ...string) map[string]string {
	blocks, heading := map[string]string{}, ""
	for _, page := range pages {
		for _, match := range headingOrBlock.FindAllStringSubmatch(manualPage(t, page), -1) {
			if match[1] != "" {
				heading = match[1]
			} else if match[2] == "sh" {
				blocks[heading] += match[3]
			}
		}
	}
	return blocks
}

func manualPage(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(testbed.Root(t), "docs", name))
	testbed.Must(t, err)
	return string(text)
}

func (s *site) start(script string) *testbed.Process {
	s.t.Helper()
	shell := []string{"bash", "-euo", "pipefail", "-c", s.blocks["Name the hosts"] + script}
	return testbed.Start(s.t, "nsenter", append(s.enter[:len(s.enter):len(s.enter)], shell...)...)
}

func (s *site) run(script string) string {
	s.t.Helper()
	return s.start(script).MustSucceed()
}

// follow runs the commands under headings of the manual, and returns the last one's output.
func (s *site) follow(headings ...string) (output string) {
	s.t.Helper()
	for _, heading := range headings {
		if s.blocks[heading] == "" {
			s.t.Fatalf("the manual has no commands under %q", heading)
		}
		output, s.followed[heading] = s.run(s.blocks[heading]), true
	}
	return output
}

func TestTheDeploymentGuideOnThreeHosts(t *testing.T) {
	s := newSite(t)
	requireText(t, s.follow("Install"), "\nDPDK 2", "\nRocksDB ")
	s.checkPackage()
	prepare := []string{"Describe the cluster", "Copy the bundles", "One filesystem per shard", "Check the hosts"}
	requireText(t, s.follow(prepare...), "each partition of replica2 has a filesystem of its own")
	s.follow("Start")
	requireText(t, s.follow("Try it"), "hello\n", "all 3 replicas agree")
	requireText(t, s.follow("Status"), "is healthy", "any 1 more")
	requireText(t, s.follow("Metrics and health checks"), "ok\n", "ppaxos_ready 1")
	requireText(t, s.follow("Prometheus and alerts"), "1 rule files found")
	const scrape = "cd /etc/prometheus; runuser -u prometheus -- curl -fsS --cacert ca.crt --cert monitor.pem https://${hosts[1]}:7400/metrics"
	requireText(t, s.run(scrape), "ppaxos_build_info")
	if users := s.run(`ssh root@${hosts[0]} 'for unit in /run/units/*.pid; do stat -c %U /proc/$(<$unit); done'`); users != "ppaxos\nppaxos\n" {
		t.Errorf("the nodes run as %q", users)
	}

	load := s.start("exec ppaxos bench --json --workload put --keys 1000 --rate 500 --warmup 0 --duration 10m --timeout 1m")
	s.follow("Restart or upgrade", "A lost disk")
	load.Signal(syscall.SIGINT)
	requireCleanBench(t, load.MustSucceed())

	before := s.run("ppaxos verify >&2; ppaxos kv scan")
	requireText(t, before, "greeting")
	requireText(t, s.follow("Backup and restore"), "prod.backup is whole")
	s.follow("Remove a cluster")
	if left := s.run(`for host in "${hosts[@]}"; do ssh root@$host ls -A /var/lib/ppaxos; done`); left != "" {
		t.Fatalf("removing the cluster left %s", left)
	}
	s.follow(prepare...)
	s.follow("Restore", "Start")
	if after := s.run("ppaxos verify >&2; ppaxos kv scan"); after != before {
		t.Errorf("the restored cluster lists %d bytes, and the old one %d other ones", len(after), len(before))
	}
	for heading := range s.blocks {
		if !s.followed[heading] {
			t.Errorf("the commands under %q were not run", heading)
		}
	}
}

func (s *site) checkPackage() {
	s.t.Helper()
	requireText(s.t, s.run("dpkg-query --show --showformat='${Depends}' ppaxos"), "librte-eal", "librte-net-memif", "librocksdb")
	requireText(s.t, s.run("dpkg-query --listfiles ppaxos"),
		"/usr/share/ppaxos/p4/tofino/ppaxos.p4", "/usr/share/ppaxos/p4/common/", "/usr/share/bash-completion/completions/ppaxos")
	const verify = "systemd-analyze verify --recursive-errors=no ppaxos-switch@s.service ppaxos-replica@r.service ppaxos-gateway.service 2>&1"
	if complaints := s.run(verify); strings.Contains(complaints, "ppaxos") {
		s.t.Errorf("systemd finds fault with the units:\n%s", complaints)
	}
}
