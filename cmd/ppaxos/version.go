package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/dpdk"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
	"github.com/partitioned-paxos/ppaxos/replica/rockskv"
)

func init() {
	root.AddCommand(&cobra.Command{
		Use:   "version",
		Short: "Print the versions of ppaxos and of the DPDK and RocksDB in use",
		Args:  cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			printf(cmd, "ppaxos %s\nwire format %d\n%s\nRocksDB %s\n%s\n",
				ownVersion(), wire.Version, dpdk.Version(), rockskv.Version(), runtime.Version())
		},
	})
}

// ownVersion is what the Go toolchain derived from the tag or the commit.
func ownVersion() string {
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "(devel)" {
		return build.Main.Version
	}
	return "v0.0.0-devel"
}
