//go:build p4

package p4test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/ops/p4config"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// bmv2 is a running simple_switch. Its control port listens on every address and checks nobody,
// so it always runs in a namespace of the test's.
type bmv2 struct {
	*testbed.Process
	t     *testing.T
	netns *testbed.Netns
}

func programFile(t *testing.T, partitions, ringBits int) string {
	return filepath.Join(testbed.Root(t), "build", "p4", fmt.Sprintf("bmv2-%d-%d", partitions, ringBits), "ppaxos.json")
}

func startBMv2(t *testing.T, netns *testbed.Netns, program string, flags ...string) *bmv2 {
	t.Helper()
	flags = append(flags, "--notifications-addr", "ipc://"+filepath.Join(t.TempDir(), "notes"), program)
	b := &bmv2{Process: netns.Start("simple_switch", flags...), t: t, netns: netns}
	testbed.Eventually(t, "simple_switch to listen", func() error {
		if !b.Running() {
			t.Fatalf("simple_switch ended: %s", b.Wait())
		}
		if sockets := netns.MustExec("ss", "-Hltn"); !strings.Contains(sockets, ":9090 ") {
			return fmt.Errorf("the sockets are %q", sockets)
		}
		return nil
	})
	return b
}

// The CLI goes on after a mistake and exits with 0.
var complaint = regexp.MustCompile(`.*(Error|Invalid|Unknown syntax).*`)

// try runs commands through simple_switch_CLI and returns its output.
func (b *bmv2) try(commands string) string {
	b.t.Helper()
	command := exec.Command("ip", "netns", "exec", b.netns.Name, "simple_switch_CLI", "--thrift-ip", "127.0.0.1")
	command.Stdin = strings.NewReader(commands)
	return testbed.StartCommand(b.t, command).MustSucceed()
}

// cli is try for commands that must succeed.
func (b *bmv2) cli(commands string) string {
	b.t.Helper()
	output := b.try(commands)
	if complaints := complaint.FindAllString(output, 5); complaints != nil {
		b.t.Fatalf("simple_switch_CLI: %s", strings.Join(complaints, "\n"))
	}
	return output
}

// A switch and its hosts have to agree on the size of the window.
func TestSetupOfAnotherShapeDoesNotLoad(t *testing.T) {
	setup, err := p4config.New(scenarios[0].config(t), subject)
	testbed.Must(t, err)
	output := startBMv2(t, testbed.NewNetns(t), programFile(t, 2, 3)).try(setup.BMv2(bootNonce))
	if first := complaint.FindString(output); !strings.Contains(first, "serve_4_partitions_12_ring_bits") {
		t.Errorf("the first complaint is %q, want one that names the shape", first)
	}
}
