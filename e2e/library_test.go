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

func TestTheLedgerExampleRunsFromItsOwnModuleWithoutCgo(t *testing.T) {
	dir := t.TempDir()
	program, file := filepath.Join(dir, "ledger"), filepath.Join(dir, "cluster.toml")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", program, ".")
	build.Dir, build.Env = filepath.Join(testbed.Root(t), "examples", "ledger"), append(os.Environ(), "CGO_ENABLED=0")
	// On a cold cache this can outlast the testbed's patience.
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	testbed.MustExec(t, testbed.Binary(t), "init", "--dir", dir, "--app", "ledger", "--data-dir", "data",
		"--port", strconv.Itoa(testbed.FreePorts(t)), "127.0.0.1", "127.0.0.1", "127.0.0.1")
	requireRefusal(t, testbed.Run(t, "replica", "--cluster", file, "--name", "replica0"), "ledger")

	start := func(args ...string) *testbed.Process {
		return testbed.Start(t, program, append([]string{"-cluster", file, "-timeout", "1m"}, args...)...)
	}
	requireAmount := func(want string, args ...string) {
		t.Helper()
		if got := start(args...).MustSucceed(); got != want+"\n" {
			t.Fatalf("ledger %s gave %q, want %s", args, got, want)
		}
	}
	var replicas []*testbed.Process
	for _, number := range []string{"0", "1", "2"} {
		testbed.Start(t, testbed.Binary(t), "switch", "--cluster", file, "--name", "switch"+number)
		replicas = append(replicas, start("replica", "replica"+number))
	}
	accounts := keyInEachPartition("account", 4)
	for _, account := range accounts {
		requireAmount("100", "open", account, "100")
	}
	// The second refusal comes after the withdrawal, which must be undone.
	for refusal, args := range map[string][]string{"insufficient funds": {accounts[1], "101"}, "no such account": {"nobody", "1"}} {
		if got := start(append([]string{"transfer", accounts[0]}, args...)...).Wait(); got.Code != 1 || !strings.Contains(got.Stderr, refusal) {
			t.Fatalf("want %q, got %s", refusal, got)
		}
	}

	transferAround := func(meanwhile func()) {
		var transfers []*testbed.Process
		for i, from := range accounts {
			transfers = append(transfers, start("transfer", from, accounts[(i+1)%len(accounts)], strconv.Itoa(i+1)))
		}
		meanwhile()
		requireAmount("400", "total")
		for _, transfer := range transfers {
			transfer.MustSucceed()
		}
	}
	transferAround(replicas[0].Kill)
	testbed.Must(t, os.RemoveAll(filepath.Join(dir, "data", "replica0")))
	transferAround(func() { replicas[0] = start("-join", "replica", "replica0") })
	transferAround(func() {})
	for i, want := range []string{"109", "97", "97", "97"} {
		requireAmount(want, "balance", accounts[i])
	}
	testbed.Eventually(t, "the replicas to agree", func() error {
		return exec.Command(testbed.Binary(t), "verify", "--cluster", file).Run()
	})
	for _, replica := range replicas {
		if ended := replica.Stop(); ended.Code != 0 {
			t.Error(ended)
		}
	}
}
