package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestABuildWithoutCgoServesAndSaysWhatItLacks(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "ppaxos")
	// With empty caches this takes longer than the testbed waits.
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	build := exec.CommandContext(ctx, "go", "build", "-pgo=off", "-buildvcs=false", "-o", binary, "./cmd/ppaxos")
	build.Dir, build.Env = testbed.Root(t), append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	requireText(t, testbed.MustExec(t, binary, "version"), "no DPDK", "no RocksDB")
	for app, c := range map[string]struct{ io, lack string }{"rocksdb": {"udp", "needs RocksDB"}, "noop": {"dpdk", "needs DPDK"}} {
		result := testbed.Exec(t, binary, "dev", "--dir", t.TempDir(), "--base-port", strconv.Itoa(testbed.FreePorts(t)),
			"--colocate", "--app", app, "--io", c.io)
		requireText(t, result.String(), "exit code 2", c.lack, "built without cgo")
	}

	c := testbed.StartDev(t, "--colocate", "--partitions", "1")
	file, name := "--cluster="+c.File, c.Config.Switches[0].Name
	c.Kill(name)
	testbed.Start(t, binary, "switch", file, "--name", name).WaitForOutput("serving")
	waitHealed(t, c)
	testbed.MustExec(t, binary, "kv", file, "put", "built", "plainly", "--timeout", testbed.Patience.String())
	requireText(t, testbed.MustExec(t, binary, "kv", file, "get", "built", "--timeout", testbed.Patience.String()), "plainly")
	requireText(t, testbed.MustExec(t, binary, "verify", file), "agree on 1 keys")
}
