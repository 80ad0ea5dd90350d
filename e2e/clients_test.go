package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// prepare runs a step that may download or compile, and so outlast the testbed's patience.
func prepare(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var errors strings.Builder
	command := exec.Command(program, args...)
	command.Dir, command.Stderr = dir, &errors
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, &errors)
	}
	return strings.TrimSpace(string(output))
}

// Each program in testdata/clients checks its own results, and says nothing on standard error unless a
// library complains.
func TestLibrariesForRedisWorkWithTheirDefaults(t *testing.T) {
	dir := t.TempDir()
	testbed.Must(t, os.CopyFS(dir, os.DirFS("testdata/clients")))
	prepare(t, dir, "go", "build", "-buildvcs=false", "-o", "clients", ".")
	prepare(t, dir, "npm", "ci", "--ignore-scripts", "--prefer-offline", "--no-audit")
	ycsb := prepare(t, dir, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/pingcap/go-ycsb")

	address := "127.0.0.1:" + strconv.Itoa(testbed.FreePorts(t))
	c := testbed.StartDev(t, "--colocate")
	// A loaded machine may stall for longer than the gateway's default timeout.
	c.Background("gateway", "--listen", address, "--timeout", testbed.Patience.String()).WaitForOutput("serving Redis clients")
	inGo := func(args ...string) []string { return append([]string{filepath.Join(dir, "clients")}, args...) }
	inNode := func(name string) []string {
		return []string{"node", filepath.Join(dir, "clients.js"), name, "redis://" + address}
	}
	// Debian's own interpreter, which has Debian's packages.
	inPython := func(name string) []string {
		return []string{"/usr/bin/python3", filepath.Join(dir, "clients.py"), name, "redis://" + address}
	}
	for name, command := range map[string][]string{
		"redsync": inGo("redsync", address), "go-ycsb": inGo("go-ycsb", address, ycsb),
		"redis-py": inPython("redis-py"), "django-redis": inPython("django-redis"),
		"connect-redis": inNode("connect-redis"), "rate-limiter-flexible": inNode("rate-limiter-flexible"),
		"redlock": inNode("redlock"), "keyv": inNode("keyv"),
	} {
		t.Run(name, func(t *testing.T) {
			if got := testbed.Exec(t, command[0], command[1:]...); got.Code != 0 || got.Stderr != "" {
				t.Error(got)
			}
		})
	}
	c.MustRun("verify")
}
