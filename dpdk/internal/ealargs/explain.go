package ealargs

import (
	"fmt"
	"strings"
)

const hugepageRemedy = "reserve hugepages (dpdk-hugepages.py --setup 1G) and let this user write to their mount, " +
	"or pass --no-huge -m 256, which suits virtual devices"

// remedies pairs words of EAL's log with what to change. The first that matches wins.
var remedies = []struct{ words, remedy string }{
	{"not compatible", "remove one of the EAL arguments that conflict"},
	{"cannot be specified together", "remove one of the EAL arguments that conflict"},
	{"lcore", "name only CPUs that this process may use, or leave out -l, -c and --lcores to let the loops float"},
	{"core list", "write the cores as in -l 2-5, or leave out -l to let the loops float"},
	{"coremask", "write the cores as in -c 0x3c, or leave out -c to let the loops float"},
	{"affinity", "name only CPUs that this process may use, or leave out -l, -c and --lcores to let the loops float"},
	{"command line", "correct the EAL arguments: the node's list in the cluster file, or what follows --"},
	{"another primary process", "stop the other DPDK process, or give this one its own --file-prefix"},
	{"runtime directory", "set XDG_RUNTIME_DIR to a directory that this user can write to, or pass --no-shconf"},
	{"hugepage", hugepageRemedy},
	{"init memory", "lower -m or --socket-mem; or " + hugepageRemedy},
	{"iova", "enable the IOMMU and pass --iova-mode va, or run as root"},
	{"vfio", "load vfio-pci, enable the IOMMU, and let this user open /dev/vfio"},
	{"probe", "bind the device to vfio-pci (dpdk-devbind.py) and check its address"},
	{"plugin", "install DPDK's drivers, and correct or remove -d"},
	{"cpu type", "run on a CPU with the instructions that this DPDK was built for"},
}

// StartError describes a failed start of EAL from its error and the errors that it logged.
func StartError(args []string, cause error, log []string) error {
	said := strings.Join(log, "; ")
	remedy := "run `ppaxos doctor`, and add --log-level=eal:debug to the EAL arguments for more detail"
	for _, known := range remedies {
		if strings.Contains(strings.ToLower(said), known.words) {
			remedy = known.remedy
			break
		}
	}
	return fmt.Errorf("DPDK did not start with %q: %w (%s): %s", strings.Join(args, " "), cause, said, remedy)
}

// LcoreError describes a node with more poll loops than lcores.
func LcoreError(loops, lcores int) error {
	return fmt.Errorf("the node runs %d poll loops, but the EAL arguments leave it %d lcores: name %d with -l, "+
		"let them share CPUs with --lcores '(0-%d)@(0,1)', leave both options out, or configure fewer loops",
		loops, lcores, loops, loops-1)
}
