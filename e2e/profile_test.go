package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestACommandWritesAProfileOnRequestOrSaysWhyNot(t *testing.T) {
	dir, binary := t.TempDir(), testbed.Binary(t)
	testbed.MustExec(t, "env", "PPAXOS_CPU_PROFILES="+dir, binary, "version")
	profiles, err := filepath.Glob(filepath.Join(dir, "*.pprof"))
	if err != nil || len(profiles) != 1 {
		t.Fatalf("the profiles are %v (%v)", profiles, err)
	}
	if head := testbed.MustExec(t, "gzip", "--decompress", "--stdout", "--suffix", ".pprof", profiles[0]); !strings.Contains(head, "nanoseconds") {
		t.Errorf("%s is not a CPU profile", profiles[0])
	}
	refused := testbed.Exec(t, "env", "PPAXOS_CPU_PROFILES="+filepath.Join(dir, "absent"), binary, "version")
	if refused.Code != 2 || !strings.Contains(refused.Stderr, "PPAXOS_CPU_PROFILES must name a directory") {
		t.Errorf("with a missing directory: %v", refused)
	}
}
