package ealargs

import (
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
)

func TestTheRemedyFitsTheNIC(t *testing.T) {
	nic := ParseDevice("3b:00.0")
	host := func(vendor string) fstest.MapFS {
		return fstest.MapFS{
			"sys/bus/pci/devices/0000:3b:00.0/vendor":                       {Data: []byte(vendor + "\n")},
			"usr/lib/x86_64-linux-gnu/dpdk/pmds-23.0/librte_net_mlx5.so.23": {},
		}
	}
	for want, err := range map[string]error{
		"dpdk-capabilities.conf":           AttachError(host("0x15b3"), nic, syscall.EPERM, nil),
		"apt-get install librte-net-ena23": AttachError(host("0x1d0f"), nic, syscall.ENODEV, nil),
		"vfio-pci":                         AttachError(host("0x8086"), nic, syscall.ENODEV, nil),
		"an mtu of 9000":                   SetUpError(host("0x1af4"), nic, 9000, syscall.EINVAL, nil),
	} {
		if text := err.Error(); !strings.Contains(text, want) || strings.Contains(text, "vfio-pci") != (want == "vfio-pci") {
			t.Errorf("want %q and no other advice in: %s", want, text)
		}
	}
}
