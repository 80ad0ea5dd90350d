package doctor

import (
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

const (
	nic   = "sys/bus/pci/devices/0000:3b:00.0/"
	pages = "sys/kernel/mm/hugepages/hugepages-2048kB/"
)

// goodHost has two NUMA nodes, and a NIC on the second.
var goodHost = map[string]string{
	"sys/devices/system/cpu/online":         "0-7\n",
	"sys/devices/system/node/node1/cpulist": "4-7\n",
	"proc/sys/net/core/rmem_max":            "8388608\n",
	"proc/sys/net/core/wmem_max":            "8388608\n",
	"sys/class/net/eth1/mtu":                "1400\n",
	pages + "nr_hugepages":                  "1024\n",
	pages + "free_hugepages":                "1024\n",
	nic + "uevent":                          "DRIVER=vfio-pci\nPCI_CLASS=20000\n",
	nic + "numa_node":                       "1\n",
	nic + "iommu_group/type":                "DMA\n",
}

func newConfig(t *testing.T) *cluster.Config {
	port := testbed.FreePorts(t)
	config, err := cluster.Parse(fmt.Appendf(nil, `version = 1
id = 1
partitions = 1
switch = [{name = "s", address = ":%d", leader = true, acceptors = 1}]
replica = [{name = "r", address = ":%d", io = "dpdk", workers = 2, eal = ["-l", "4-5"], port = [{device = "3B:00.0"}]}]
`, port, port+1), filepath.Join(t.TempDir(), "cluster.toml"))
	testbed.Must(t, err)
	testbed.Must(t, credentials.Generate(config.Credentials, config))
	return config
}

// faults returns the findings that are not OK, leaving out those about the test machine's own disk.
func faults(t *testing.T, config *cluster.Config, changes map[string]string) (lines []string) {
	system, files := fstest.MapFS{}, maps.Clone(goodHost)
	maps.Copy(files, changes)
	for path, content := range files {
		if content != "" {
			system[path] = &fstest.MapFile{Data: []byte(content)}
		}
	}
	nodes, err := Select(config, nil)
	testbed.Must(t, err)
	for _, f := range Examine(t.Context(), config, nodes, system) {
		if f.Level != OK && !strings.Contains(f.Text, "is in memory") && !strings.Contains(f.Text, "% full") {
			lines = append(lines, fmt.Sprintf("%s: %s: %s; %s", f.Level, f.Check, f.Text, f.Fix))
		}
	}
	return lines
}

func expectOne(t *testing.T, lines []string, finding, fix string) {
	t.Helper()
	if len(lines) != 1 || !strings.HasPrefix(lines[0], finding) || !strings.Contains(lines[0], fix) {
		t.Errorf("got %q\nwant %q with the fix %q", lines, finding, fix)
	}
}

func TestHostFindings(t *testing.T) {
	config := newConfig(t)
	if lines := faults(t, config, nil); len(lines) > 0 {
		t.Fatalf("on a good host: %q", lines)
	}
	for _, test := range []struct{ file, content, finding, fix string }{
		{pages + "nr_hugepages", "0", "problem: hugepages: none are reserved", "vm.nr_hugepages"},
		{pages + "free_hugepages", "8", "warning: hugepages: only 16 of 2048 MiB", "vm.nr_hugepages"},
		{nic + "uevent", "DRIVER=i40e", `problem: driver: 0000:3b:00.0 is bound to "i40e"`, "--bind=vfio-pci 0000:3b:00.0"},
		{nic + "uevent", "DRIVER=igb_uio", "warning: iommu", "--bind=vfio-pci"},
		{nic + "iommu_group/type", "", "problem: iommu", "intel_iommu=on"},
		{"sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y", "warning: iommu", "intel_iommu=on"},
		{"sys/devices/system/node/node1/cpulist", "5-7", "warning: numa: 0000:3b:00.0 is on NUMA node 1 and the CPUs [4] are not", "CPUs 5-7"},
		{"sys/devices/system/cpu/online", "0-4", "problem: lcores: r asks for CPU 5", "CPUs 0-4"},
		{"sys/devices/system/cpu/online", "4-5", "warning: cpus: 3 poll loops share 2 CPUs", "lower rx_cores"},
		{"proc/sys/net/core/wmem_max", "212992", "warning: socket buffers: they are limited to 208 KiB", "net.core.wmem_max=8388608 >/etc/sysctl.d/"},
	} {
		expectOne(t, faults(t, config, map[string]string{test.file: test.content}), test.finding, test.fix)
	}
}

func TestNodeFindings(t *testing.T) {
	for _, test := range []struct{ eal, finding, fix string }{
		{"-l 4", "problem: lcores: r has 1 lcores for 2 poll loops", "add lcores"},
		{"--lcores (0,1)@4", "warning: lcores: lcores of r and r share CPU 4", "a CPU of its own"},
		{"", "warning: lcores: the lcores of r are not pinned", `"-l"`},
		{"-l 4-5 --file-prefix x", "problem: hugepages: no hugetlbfs", "mount -t hugetlbfs"},
		{"-l 4-5 -a 0000:5e:00.0", "problem: driver: there is no PCI device 0000:5e:00.0", "dpdk-devbind.py --status"},
		{"-l 4-5 --vdev net_af_xdp0,iface=eth1", `problem: mtu: interface "eth1" has an MTU of 1400`, "mtu 1500"},
	} {
		config := newConfig(t)
		config.Replicas[0].EAL = strings.Fields(test.eal)
		expectOne(t, faults(t, config, nil), test.finding, test.fix)
	}
}

func TestSharedFilesystemsAndStrangePeers(t *testing.T) {
	config := newConfig(t)
	config.Partitions, config.Replicas[0].ShardDirs = 2, nil
	testbed.Must(t, config.Complete())
	expectOne(t, faults(t, config, nil), "warning: shards: partitions [0 1] of r share a filesystem", "ppaxos-shards")

	other, err := net.Listen("tcp", config.Switches[0].Admin.String())
	testbed.Must(t, err)
	defer func() { testbed.Must(t, other.Close()) }()
	go func() {
		if connection, err := other.Accept(); err == nil {
			_ = connection.Close()
		}
	}()
	lines := slices.DeleteFunc(faults(t, config, nil), func(line string) bool { return strings.Contains(line, "shards") })
	expectOne(t, lines, "problem: peers: s does not answer", "let TCP port")
}
