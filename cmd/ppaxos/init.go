package main

import (
	"errors"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/setup"
)

func init() { root.AddCommand(initCommand()) }

func initCommand() *cobra.Command {
	var (
		plan       setup.Plan
		dir        string
		refresh    bool
		durability = choice[cluster.Durability]{value: cluster.Sync, allowed: []cluster.Durability{cluster.Sync, cluster.WAL}}
	)
	cmd := &cobra.Command{
		Use:   "init HOST...",
		Short: "Write a cluster file and credentials for a list of hosts",
		Long: `Write a cluster file and credentials for a list of hosts.

Each host gets a switch, which is a leader and an acceptor, and a replica.
DIR/hosts has a bundle for each host, to be copied to its /etc/ppaxos.`,
		Example: "  ppaxos init --dir prod 192.0.2.1 192.0.2.2 192.0.2.3",
		RunE: func(cmd *cobra.Command, hosts []string) (err error) {
			var bundles []setup.Bundle
			switch {
			case !refresh:
				plan.Hosts, plan.Durability = hosts, durability.value
				bundles, err = setup.Create(cmd.Context(), dir, plan)
			case len(hosts) > 0:
				err = errors.New("--refresh takes no hosts: it reads them from the cluster file")
			default:
				bundles, err = refreshCluster(cmd, dir)
			}
			if err != nil {
				return err
			}
			printf(cmd, "cluster file: %s\n", filepath.Join(dir, setup.ClusterFile))
			for _, bundle := range bundles {
				printf(cmd, "%s runs %s: copy %s to its /etc/ppaxos\n", bundle.Host, strings.Join(bundle.Nodes, ", "), bundle.Dir)
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "dir", ".", "the `directory` to write")
	flags.BoolVar(&refresh, "refresh", false, "after an edit of the cluster file: check it, issue missing credentials, renew expiring ones and rewrite the bundles")
	flags.IntVar(&plan.Port, "port", 7400, "each switch's UDP and TCP port; the replica has the next")
	flags.IntVar(&plan.Partitions, "partitions", 4, "the number of partitions, which is fixed once there is data")
	flags.StringVar(&plan.DataDir, "data-dir", "/var/lib/ppaxos", "the `directory` on each host for its nodes' data")
	flags.StringSliceVar(&plan.ClientNetworks, "client-network", nil, "a `network` that may read and write the data, beside the hosts")
	flags.StringVar(&plan.App, "app", "rocksdb", "the state machine: rocksdb, noop, or a `name` for your own")
	flags.Var(&durability, "durability", "what an acknowledged write survives")
	flags.BoolVar(&plan.Encrypt, "encrypt", false, "encrypt and authenticate every packet; clients then need a key from ppaxos keys")
	for _, planned := range []string{"port", "partitions", "data-dir", "client-network", "app", "durability", "encrypt"} {
		cmd.MarkFlagsMutuallyExclusive("refresh", planned)
	}
	return cmd
}

func refreshCluster(cmd *cobra.Command, dir string) ([]setup.Bundle, error) {
	notices, err := setup.Renew(dir)
	for _, notice := range notices {
		printf(cmd, "%s\n", notice)
	}
	if err != nil {
		return nil, err
	}
	return setup.Refresh(dir)
}
