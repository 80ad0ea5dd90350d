package doctor

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func readRepositoryFile(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(testbed.Root(t), name))
	testbed.Must(t, err)
	return string(text)
}

func TestTheVFIOGroupMustBeOpenToTheNodesUser(t *testing.T) {
	for _, c := range []struct {
		uid, gid uint32
		mode     fs.FileMode
		want     Level
	}{{0, 0, 0o600, Problem}, {990, 0, 0o600, OK}, {990, 0, 0o466, Problem}, {0, 44, 0o660, OK}, {0, 44, 0o640, Problem}, {0, 0, 0o666, OK}} {
		e := exam{user: account{name: "ppaxos", uid: "990", groups: []string{"44"}}, system: fstest.MapFS{
			"nic/iommu_group": {Mode: fs.ModeSymlink, Data: []byte("../kernel/iommu_groups/17")},
			"dev/vfio/17":     {Mode: c.mode, Sys: &syscall.Stat_t{Uid: c.uid, Gid: c.gid}},
		}}
		if e.vfioGroup("0000:3b:00.0", "nic"); len(e.findings) != 1 || e.findings[0].Level != c.want {
			t.Errorf("%+v: %v", c, e.findings)
		}
	}
}

func TestTheGuideHasTheUdevCommandsThatDoctorAdvises(t *testing.T) {
	if lines := strings.Join(udevCommands(serviceUser), "\n# "); !strings.Contains(readRepositoryFile(t, "docs/dpdk.md"), lines) {
		t.Errorf("docs/dpdk.md lacks:\n# %s", lines)
	}
}

func TestAMissingDriverOrFirmwareIsNamed(t *testing.T) {
	const drivers = "usr/lib/x86_64-linux-gnu/dpdk/pmds-23.0/"
	config := newConfig(t)
	host := map[string]string{nic + "vendor": "0x8086", nic + "device": "0x159b", drivers + "librte_net_ice.so.23": "ELF"}
	expectOne(t, faults(t, config, host), "problem: driver: the ice driver's firmware", "firmware-misc-nonfree")
	host[nic+"device"] = "0x1889"
	expectOne(t, faults(t, config, host), "problem: driver: DPDK's iavf driver is not installed", "apt-get install librte-net-iavf23")
}

func TestAUnitNeedsTheDropInForItsDriver(t *testing.T) {
	const installed = "etc/systemd/system/ppaxos-replica@r.service.d/a.conf"
	for device, file := range map[string]string{
		"3b:00.0": "dpdk-capabilities.conf", "net_af_packet0,iface=eth1": "dpdk-capabilities.conf", "net_af_xdp0,iface=eth1": "xdp-capabilities.conf",
	} {
		config := newConfig(t)
		config.Replicas[0].Ports[0].Device = device
		host := map[string]string{
			"lib/systemd/system/ppaxos-replica@.service": "[Service]", installed: "AmbientCapabilities=CAP_NET_RAW",
			nic + "vendor": "0x15b3", nic + "uevent": "DRIVER=mlx5_core", "sys/class/net/eth1/mtu": "1500",
		}
		expectOne(t, faults(t, config, host), "warning: capabilities: ppaxos-replica@r lacks", file)
		host[installed] = readRepositoryFile(t, "packaging/systemd/"+file)
		if lines := faults(t, config, host); len(lines) > 0 {
			t.Errorf("%s with %s: %q", device, file, lines)
		}
	}
}

func TestAMellanoxNICIsSentBackToItsKernelDriver(t *testing.T) {
	expectOne(t, faults(t, newConfig(t), map[string]string{nic + "vendor": "0x15b3"}), "problem: driver", "--bind=mlx5_core")
}
