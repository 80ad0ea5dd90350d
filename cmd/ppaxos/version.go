package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/base/version"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/wire"
)

func init() {
	root.AddCommand(&cobra.Command{
		Use:   "version",
		Short: "Print the versions of ppaxos and of the DPDK and RocksDB in use",
		Args:  cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			printf(cmd, "ppaxos %s\nwire format %d\n%s\n%s\n",
				version.String(), wire.Version, libraryVersions(), runtime.Version())
		},
	})
}
