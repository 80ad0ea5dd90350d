package ealargs

import (
	"fmt"
	"io/fs"
	"strings"

	"github.com/partitioned-paxos/ppaxos/internal/packetio/nics"
)

// withCapabilities is the remedy for a device whose driver works through the kernel.
func withCapabilities(device Device) string {
	if device.Uses(AFXDP) {
		return nics.XDP.Remedy()
	}
	return nics.RawAccess.Remedy()
}

// AttachError describes a device that could not be attached. System is the root of the filesystem.
func AttachError(system fs.FS, device Device, cause error, log []string) error {
	remedy := "check the device's name and arguments, and that its driver (Debian: librte-net-*) is installed"
	switch {
	case device.IsPCI():
		remedy = nicRemedy(system, device)
	case strings.Contains(strings.Join(log, " "), "PACKET_FANOUT"):
		remedy = "its random fanout group belongs to another program, so start the node again"
	case device.Uses(AFPacket), device.Uses(AFXDP):
		remedy = "check that iface= names an interface that is up; " + withCapabilities(device)
	}
	return deviceError(device, cause, log, remedy)
}

func nicRemedy(system fs.FS, device Device) string {
	driver := nics.DriverOf(system, device.Name)
	if lacks := driver.Lacks(system); len(lacks) > 0 {
		return lacks[0].What + ": " + lacks[0].Remedy
	}
	if driver.SharedWithKernel() {
		return "leave this NIC on its kernel driver; " + withCapabilities(device)
	}
	return "check the address, bind the device to vfio-pci (dpdk-devbind.py), do not pass --no-pci, and run `ppaxos doctor` as this user"
}

// SetUpError describes an attached device that could not be configured or started.
func SetUpError(system fs.FS, device Device, mtu int, cause error, log []string) error {
	remedy := "try fewer rx_cores and tx_cores, or software_checksums = true on its port"
	switch {
	case device.Uses(AFPacket), device.Uses(AFXDP):
		remedy = "check that its interface is up and that no other process holds its queue; " + withCapabilities(device)
	case device.IsPCI() && nics.DriverOf(system, device.Name).SharedWithKernel():
		remedy = withCapabilities(device)
	}
	if mtu > StandardMTU {
		remedy = fmt.Sprintf("it may not carry an mtu of %d, so try a lower one; or %s", mtu, remedy)
	}
	return deviceError(device, cause, log, remedy)
}

func deviceError(device Device, cause error, log []string, remedy string) error {
	if len(log) > 0 {
		cause = fmt.Errorf("%w (%s)", cause, strings.Join(log, "; "))
	}
	return fmt.Errorf("DPDK device %q: %w: %s", device, cause, remedy)
}
