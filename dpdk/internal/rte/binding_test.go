//go:build cgo

package rte

import (
	"fmt"
	"go/build"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// pkgConfig returns what cgo gets from pkg-config for this package.
func pkgConfig(t *testing.T, query ...string) []string {
	self, err := build.ImportDir(".", 0)
	testbed.Must(t, err)
	return strings.Fields(testbed.MustExec(t, "pkg-config", append(query, self.CgoPkgConfig...)...))
}

func TestScatteredFramesAreJoinedAndGetpidStaysTrue(t *testing.T) {
	self, err := build.ImportDir(".", 0)
	testbed.Must(t, err)
	program := filepath.Join(t.TempDir(), "binding")
	testbed.MustExec(t, "cc", slices.Concat(self.CgoCFLAGS, []string{"-O0", "-o", program, "testdata/binding.c"},
		self.CgoLDFLAGS, pkgConfig(t, "--cflags", "--libs"))...)
	if said := testbed.MustExec(t, program, "--no-huge", "-m", "64", "--no-pci", "--no-shconf", "--no-telemetry"); !strings.HasSuffix(said, "ok\n") {
		t.Error(said)
	}
}

// The flags are those of Debian 13's libdpdk-libs.pc.
func TestTheFlagThatCgoRefusesNeverReachesIt(t *testing.T) {
	dir := t.TempDir()
	const file = "Name: DPDK\nDescription: DPDK\nVersion: 24.11\nCflags: -I/opt/dpdk -include rte_config.h -march=corei7 -mrtm\n"
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "libdpdk.pc"), []byte(file), 0o600))
	t.Setenv("PKG_CONFIG_PATH", dir)
	if flags := pkgConfig(t, "--cflags"); !slices.Equal(flags, []string{"-I/opt/dpdk"}) {
		t.Errorf("cgo gets %q", flags)
	}
}

func TestAnUnsupportedReleaseGetsOneError(t *testing.T) {
	for year, supported := range map[int]bool{21: false, 22: true, 23: true, 24: true, 25: false} {
		dir := t.TempDir()
		config := fmt.Appendf(nil, "#define RTE_VER_YEAR %d\n#define RTE_VER_MONTH 11\n", year)
		testbed.Must(t, os.WriteFile(filepath.Join(dir, "rte_config.h"), config, 0o600))
		result := testbed.Exec(t, "cc", "-E", "-I", dir, "supported.h")
		refused := strings.Count(result.Stderr, "error:") == 1 && strings.Contains(result.Stderr, "needs DPDK 22.11 to 24.11")
		if (result.Code == 0) != supported || refused == supported {
			t.Errorf("DPDK %d.11: %v", year, result)
		}
	}
}
