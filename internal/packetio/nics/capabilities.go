package nics

import (
	"slices"
	"strings"
)

// DropIn is one of the package's systemd drop-ins, which grant a node the capabilities that its driver needs.
type DropIn struct {
	file         string
	capabilities []string
}

var (
	// RawAccess is for af_packet, and for the drivers that share a NIC with the kernel. DPDK's
	// doc/guides/platform/mlx5.rst, "Run as Non-Root", gives the needs of those.
	RawAccess = DropIn{"dpdk-capabilities.conf", []string{"CAP_NET_RAW", "CAP_NET_ADMIN", "CAP_IPC_LOCK"}}
	// XDP is for af_xdp.
	XDP = DropIn{"xdp-capabilities.conf", []string{"CAP_NET_RAW", "CAP_NET_ADMIN", "CAP_IPC_LOCK", "CAP_SYS_ADMIN"}}
)

// Install returns the command that adds the drop-in to a unit.
func (d DropIn) Install(unit string) string {
	return "install -D -m 644 -t /etc/systemd/system/" + unit + ".service.d /usr/share/ppaxos/" + d.file + " && systemctl daemon-reload"
}

// Remedy tells a node that failed how to get the capabilities.
func (d DropIn) Remedy() string {
	return "it needs " + strings.Join(d.capabilities, ", ") + ", so run it as root or, under systemd: " + d.Install("UNIT")
}

// GrantedBy reports whether the text of a systemd drop-in grants all the capabilities.
func (d DropIn) GrantedBy(text string) bool {
	var granted []string
	for line := range strings.Lines(text) {
		if list, found := strings.CutPrefix(line, "AmbientCapabilities="); found {
			granted = append(granted, strings.Fields(list)...)
		}
	}
	return !slices.ContainsFunc(d.capabilities, func(name string) bool { return !slices.Contains(granted, name) })
}
