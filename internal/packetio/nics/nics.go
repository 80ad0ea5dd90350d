// Package nics knows what a host must provide for DPDK to drive a NIC: the driver's package, its
// firmware, and the kernel driver or the capabilities that go with it. `ppaxos doctor` checks these
// beforehand, and a node that cannot attach a NIC names them.
package nics

import (
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Driver is the name of a DPDK driver, as in librte_net_NAME.so. It is empty for a NIC that is not listed here.
type Driver string

const intel = 0x8086

// driversByVendor has the vendors whose current NICs share one driver.
var driversByVendor = map[uint64]Driver{
	0x14e4: "bnxt", 0x15ad: "vmxnet3", 0x15b3: "mlx5", 0x1ae0: "gve", 0x1af4: "virtio", 0x1d0f: "ena",
}

// intelDevices has the Intel drivers that Debian's dpdk package does not bring.
var intelDevices = map[Driver][]uint64{
	"iavf": {0x154c, 0x1571, 0x1889, 0x374d, 0x37cd},
	"igc":  {0x0d9f, 0x125b, 0x125c, 0x125d, 0x125f, 0x15f2, 0x15f3, 0x15f8, 0x3100, 0x3102, 0x5503},
	"ice": {
		0x0dbd, 0x0dcd, 0x124c, 0x124d, 0x124e, 0x124f, 0x12d1, 0x12d2, 0x12d3, 0x12d5, 0x12d8, 0x12da, 0x12dc, 0x12dd,
		0x12de, 0x151d, 0x1591, 0x1592, 0x1593, 0x1599, 0x159a, 0x159b, 0x1888, 0x188a, 0x188b, 0x188c, 0x188d, 0x188e,
		0x1890, 0x1891, 0x1892, 0x1893, 0x1894, 0x1897, 0x1898, 0x1899, 0x189a, 0x579c, 0x579d, 0x579e, 0x579f,
	},
}

// connectX3 is the Mellanox generation that mlx4 drives.
var connectX3 = []uint64{0x1003, 0x1004, 0x1007}

// DriverOf returns the driver for the NIC at a full PCI address. System is the root of the filesystem.
func DriverOf(system fs.FS, address string) Driver {
	id := func(name string) uint64 {
		text, _ := fs.ReadFile(system, path.Join("sys/bus/pci/devices", address, name))
		number, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 0, 16)
		return number
	}
	return driverFor(id("vendor"), id("device"))
}

func driverFor(vendor, device uint64) Driver {
	for driver, devices := range intelDevices {
		if vendor == intel && slices.Contains(devices, device) {
			return driver
		}
	}
	if driversByVendor[vendor] == "mlx5" && slices.Contains(connectX3, device) {
		return "mlx4"
	}
	return driversByVendor[vendor]
}

// SharedWithKernel reports whether the NIC stays on its kernel driver, and is never bound to vfio-pci.
// DPDK then reaches it through the kernel, which asks for capabilities.
func (d Driver) SharedWithKernel() bool { return d == "mlx4" || d == "mlx5" }

// Lack is something that a driver needs and the host does not have.
type Lack struct{ What, Remedy string }

// Lacks returns the files that the driver misses on this host.
func (d Driver) Lacks(system fs.FS) (lacks []Lack) {
	// Only Debian and Ubuntu have this directory, and one package for each driver.
	if dirs, _ := fs.Glob(system, "usr/lib/*/dpdk/pmds-*"); d != "" && len(dirs) > 0 {
		if found, _ := fs.Glob(system, "usr/lib/*/dpdk/pmds-*/librte_net_"+string(d)+".so*"); len(found) == 0 {
			abi, _, _ := strings.Cut(strings.TrimPrefix(path.Base(slices.Max(dirs)), "pmds-"), ".")
			lacks = append(lacks, Lack{fmt.Sprintf("DPDK's %s driver is not installed", d), "apt-get install " + d.debianPackage(abi)})
		}
	}
	// drivers/net/ice/ice_ethdev.h in DPDK names these places.
	standard, _ := fs.Glob(system, "lib/firmware/intel/ice/ddp/ice*.pkg")
	updated, _ := fs.Glob(system, "lib/firmware/updates/intel/ice/ddp/ice*.pkg")
	if d == "ice" && len(standard)+len(updated) == 0 {
		lacks = append(lacks, Lack{
			"the ice driver's firmware, /lib/firmware/intel/ice/ddp/ice.pkg, is missing",
			"install firmware-misc-nonfree (Debian 12) or firmware-intel-misc (Debian 13), or uncompress the file if it is there as .zst or .xz",
		})
	}
	return lacks
}

func (d Driver) debianPackage(abi string) string {
	name := "librte-net-" + strings.ReplaceAll(string(d), "_", "-")
	if last := name[len(name)-1]; last >= '0' && last <= '9' {
		name += "-"
	}
	return name + abi
}
