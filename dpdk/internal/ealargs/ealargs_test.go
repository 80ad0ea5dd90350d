package ealargs

import (
	"fmt"
	"strings"
	"testing"
)

func TestBuild(t *testing.T) {
	for _, c := range []struct{ given, ports, wantArgs, wantDevices string }{
		{"--no-huge", "net_memif0,role=server", "--no-huge --lcores (0-2)@(1,4) --no-pci --no-shconf --no-telemetry", "[net_memif0,role=server]"},
		{"-l 2-4", "3B:00.1,rxq_cqe_comp_en=0", "-l 2-4 -a 0000:3b:00.1,rxq_cqe_comp_en=0 --in-memory --no-telemetry", "[0000:3b:00.1,rxq_cqe_comp_en=0]"},
		{"-l2-4 -a 3b:00.0 -a3b:00.1 --file-prefix=x --telemetry", "0000:3b:00.1", "-l2-4 --file-prefix=x --telemetry -a 0000:3b:00.1 -a 0000:3b:00.0", "[0000:3b:00.1 0000:3b:00.0]"},
		{"--lcores=0@1 --vdev net_tap0,iface=a --vdev=net_tap1 --in-memory", "net_tap1,iface=b net_tap0", "--lcores=0@1 --in-memory --no-pci --no-telemetry", "[net_tap1,iface=b net_tap0,iface=a]"},
		{"-c 3 -b 3b:00.0 --legacy-mem", "3b:00.1", "-c 3 -b 3b:00.0 --legacy-mem --no-shconf --no-telemetry", "[0000:3b:00.1]"},
	} {
		plan, err := Build(Request{Given: strings.Fields(c.given), Devices: strings.Fields(c.ports), Loops: 3, CPUs: []int{1, 4}})
		if args := strings.Join(plan.Args, " "); err != nil || args != c.wantArgs || fmt.Sprint(plan.Devices) != c.wantDevices {
			t.Errorf("%q with ports %q:\n got %s %v, %v\nwant %s %s", c.given, c.ports, args, plan.Devices, err, c.wantArgs, c.wantDevices)
		}
	}
}

func TestBuildNeedsDevices(t *testing.T) {
	for given, want := range map[string]string{"--no-huge": "no DPDK device is named", "--no-huge --vdev": "--vdev needs a device"} {
		if _, err := Build(Request{Given: strings.Fields(given)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", given, err, want)
		}
	}
}

func TestDeviceArguments(t *testing.T) {
	original := ParseDevice("net_memif3,socket=a,socket-abstract=no,socket=b")
	changed := original.With("socket", "c")
	if got := changed.String(); got != "net_memif3,socket-abstract=no,socket=c" {
		t.Errorf("changed to %s", got)
	}
	if original.Get("socket", "") != "b" || original.Get("role", "client") != "client" || !original.Uses(Memif) || original.IsPCI() {
		t.Errorf("misread %s", original)
	}
}
