package doctor

import (
	"fmt"
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/lcores"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/nics"
)

func (e *exam) hardware() {
	online, _ := lcores.ParseList(e.text("sys/devices/system/cpu/online"))
	loops, pinned := 0, map[int]string{}
	for _, node := range e.nodes {
		loops += e.loops(node)
		if node.IO != cluster.DPDK {
			continue
		}
		e.hugepages(node)
		cpus := e.lcores(node, online, pinned)
		for _, port := range node.Ports {
			e.port(node, port.Device, cpus)
		}
		for _, named := range deviceArg.FindAllStringSubmatch(" "+strings.Join(node.EAL, " "), -1) {
			e.port(node, named[1], cpus)
		}
	}
	if loops > len(online) {
		e.report(Warning, "cpus", "lower rx_cores, tx_cores or workers, or move a node to another host",
			"%d poll loops share %d CPUs", loops, len(online))
	} else {
		e.ok("cpus", "%d poll loops on %d CPUs", loops, len(online))
	}
}

func (e *exam) loops(node *cluster.Node) int {
	if replica, err := e.config.Replica(node.Name); err == nil {
		return replica.Loops()
	}
	return 1
}

// hugepagesWanted is room for the packet buffers of a node with a few ports, in KiB.
const hugepagesWanted = 256 << 10

func (e *exam) hugepages(node *cluster.Node) {
	if slices.Contains(node.EAL, "--no-huge") {
		e.ok("hugepages", "%s runs with --no-huge", node.Name)
		return
	}
	var total, free int
	pools, _ := fs.Glob(e.system, "sys/kernel/mm/hugepages/hugepages-*kB")
	for _, pool := range pools {
		var size int
		if _, err := fmt.Sscanf(path.Base(pool), "hugepages-%dkB", &size); err == nil {
			total += size * max(0, e.number(pool+"/nr_hugepages"))
			free += size * max(0, e.number(pool+"/free_hugepages"))
		}
	}
	reserve := lastingSysctl("hugepages", "vm.nr_hugepages=1024") + ", or add --no-huge to eal if every port is virtual"
	switch {
	case total == 0:
		e.report(Problem, "hugepages", reserve, "none are reserved, and %s needs them", node.Name)
	case needsHugetlbfs(node.EAL) && !strings.Contains(e.text("proc/mounts"), " hugetlbfs "):
		e.report(Problem, "hugepages", "mount -t hugetlbfs nodev /dev/hugepages, or add --in-memory to eal", "no hugetlbfs is mounted")
	case free < hugepagesWanted:
		e.report(Warning, "hugepages", reserve, "only %d of %d MiB are free", free>>10, total>>10)
	default:
		e.ok("hugepages", "%d of %d MiB are free", free>>10, total>>10)
	}
}

// needsHugetlbfs reports whether the arguments turn off --in-memory, which a node uses by default.
func needsHugetlbfs(eal []string) bool {
	return !slices.Contains(eal, "--in-memory") && slices.ContainsFunc(eal, fileBacked.MatchString)
}

// lcores checks the node's lcores and returns their CPUs. Pinned maps each CPU that has an lcore
// to itself to that lcore's node.
func (e *exam) lcores(node *cluster.Node, online []int, pinned map[int]string) (cpus []int) {
	layout, err := lcores.Parse(node.EAL)
	before := len(e.findings)
	switch {
	case err != nil:
		e.report(Problem, "lcores", "correct the EAL arguments", "%s: %v", node.Name, err)
	case len(layout) == 0:
		e.report(Warning, "lcores", `name its CPUs, as in eal = ["-l", "2-5"]`, "the lcores of %s are not pinned", node.Name)
	case len(layout) < e.loops(node):
		e.report(Problem, "lcores", "add lcores, or lower rx_cores, tx_cores or workers",
			"%s has %d lcores for %d poll loops", node.Name, len(layout), e.loops(node))
	}
	for _, lcore := range slices.Sorted(maps.Keys(layout)) {
		for _, cpu := range layout[lcore] {
			if !slices.Contains(online, cpu) {
				e.report(Problem, "lcores", "choose from the CPUs "+e.text("sys/devices/system/cpu/online"),
					"%s asks for CPU %d, which is not online", node.Name, cpu)
			} else if other := pinned[cpu]; other != "" && len(layout[lcore]) == 1 {
				e.report(Warning, "lcores", "give each lcore a CPU of its own", "lcores of %s and %s share CPU %d", other, node.Name, cpu)
			} else if len(layout[lcore]) == 1 {
				pinned[cpu] = node.Name
			}
			cpus = append(cpus, cpu)
		}
	}
	if len(e.findings) == before {
		e.ok("lcores", "%s has %d lcores for %d poll loops", node.Name, len(layout), e.loops(node))
	}
	return cpus
}

var (
	pciAddress = regexp.MustCompile(`^([0-9a-f]{4}:)?[0-9a-f]{2}:[0-9a-f]{2}\.[0-7]$`)
	ifaceArg   = regexp.MustCompile(`,iface=([^,]+)`)
	deviceArg  = regexp.MustCompile(` (?:-a ?|--allow[ =]|--vdev[ =])(\S+)`)
	fileBacked = regexp.MustCompile(`^--(file-prefix|no-shconf|proc-type|legacy-mem|huge-unlink|huge-dir)`)
)

func (e *exam) port(node *cluster.Node, device string, cpus []int) {
	if iface := ifaceArg.FindStringSubmatch(device); iface != nil {
		switch name, _, _ := strings.Cut(device, ","); {
		case strings.HasPrefix(name, "net_af_xdp"):
			e.capabilities(node, name, nics.XDP)
		case strings.HasPrefix(name, "net_af_packet"):
			e.capabilities(node, name, nics.RawAccess)
		case strings.HasPrefix(name, "net_tap"), strings.HasPrefix(name, "net_vhost"):
			return // These make their interface or socket themselves.
		}
		e.kernelInterface(iface[1])
		return
	}
	address, _, _ := strings.Cut(strings.ToLower(device), ",")
	match := pciAddress.FindStringSubmatch(address)
	if match == nil {
		return
	}
	if match[1] == "" {
		address = "0000:" + address
	}
	dir := "sys/bus/pci/devices/" + address
	if !e.exists(dir) {
		e.report(Problem, "driver", "take the address from dpdk-devbind.py --status", "there is no PCI device %s", address)
		return
	}
	driver := nics.DriverOf(e.system, address)
	for _, lack := range driver.Lacks(e.system) {
		e.report(Problem, "driver", lack.Remedy, "%s, and %s needs it", lack.What, address)
	}
	if driver.SharedWithKernel() {
		e.sharedBinding(address, dir, string(driver)+"_core")
		e.capabilities(node, address, nics.RawAccess)
	} else {
		e.binding(address, dir)
	}
	e.numa(address, e.number(dir+"/numa_node"), cpus)
}

func (e *exam) kernelInterface(name string) {
	switch mtu := e.number("sys/class/net/" + name + "/mtu"); {
	case mtu < 0:
		e.report(Problem, "driver", "take the name from ip link", "there is no interface %q", name)
	case mtu < e.config.MTU:
		e.report(Problem, "mtu", fmt.Sprintf("ip link set %q mtu %d, or lower mtu in the cluster file", name, e.config.MTU),
			"interface %q has an MTU of %d", name, mtu)
	default:
		e.ok("driver", "interface %q is there, with an MTU of %d", name, mtu)
	}
}

// sharedBinding checks a NIC that DPDK reaches through the given kernel driver.
func (e *exam) sharedBinding(address, dir, wanted string) {
	if driver := e.field(dir+"/uevent", "DRIVER="); driver != wanted {
		e.report(Problem, "driver", "dpdk-devbind.py --bind="+wanted+" "+address, "%s is bound to %q, and DPDK needs %s", address, driver, wanted)
	} else {
		e.ok("driver", "%s is bound to %s", address, driver)
	}
}

// binding checks a NIC that DPDK takes for itself.
func (e *exam) binding(address, dir string) {
	driver := e.field(dir+"/uevent", "DRIVER=")
	switch driver {
	case "vfio-pci":
		e.iommu(address, dir)
		e.vfioGroup(address, dir)
	case "igb_uio", "uio_pci_generic":
		e.report(Warning, "iommu", "dpdk-devbind.py --bind=vfio-pci "+address, "%s uses %s, so it can write to any memory", address, driver)
	default:
		e.report(Problem, "driver", "modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci "+address,
			"%s is bound to %q, which DPDK cannot use", address, driver)
		e.iommu(address, dir)
		return
	}
	e.ok("driver", "%s is bound to %s", address, driver)
}

func (e *exam) iommu(address, dir string) {
	const enable = "turn on VT-d or AMD-Vi in the firmware, and boot with intel_iommu=on iommu=pt"
	switch {
	case e.text("sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y":
		e.report(Warning, "iommu", enable, "VFIO runs without an IOMMU, so %s can write to any memory", address)
	case !e.exists(dir + "/iommu_group"):
		e.report(Problem, "iommu", enable, "%s is in no IOMMU group, which vfio-pci needs", address)
	default:
		e.ok("iommu", "%s is in an IOMMU group", address)
	}
}

func (e *exam) numa(address string, node int, cpus []int) {
	list := e.text(fmt.Sprintf("sys/devices/system/node/node%d/cpulist", node))
	near, known := lcores.ParseList(list)
	if !known || len(cpus) == 0 {
		return
	}
	if far := slices.DeleteFunc(slices.Clone(cpus), func(cpu int) bool { return slices.Contains(near, cpu) }); len(far) > 0 {
		e.report(Warning, "numa", "choose from the CPUs "+list, "%s is on NUMA node %d and the CPUs %v are not", address, node, far)
	} else {
		e.ok("numa", "%s and its lcores are on NUMA node %d", address, node)
	}
}
