package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/ops/setup"
)

func init() { root.AddCommand(keysCommand()) }

const rollOut = "copy the hosts' bundles, and restart the hosts one at a time"

func keysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "Issue, revoke and change the keys of a cluster that encrypts its packets",
		Long: `Issue, revoke and change the keys of a cluster that encrypts its packets.

These commands change the directory that "ppaxos init" wrote, and its bundles.
Nodes and clients read their keys when they start.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	dir := cmd.PersistentFlags().String("dir", ".", "the `directory` that ppaxos init wrote")
	// A change returns what the operator is to do next.
	add := func(use, short string, arguments int, change func(*credentials.PacketKeys, []string) (string, error)) {
		cmd.AddCommand(&cobra.Command{
			Use: use, Short: short, Args: cobra.ExactArgs(arguments),
			RunE: func(cmd *cobra.Command, args []string) error {
				keys, err := setup.OpenKeys(*dir)
				if err != nil {
					return err
				}
				next, err := change(keys, args)
				if err != nil {
					return err
				}
				if _, err := setup.Refresh(*dir); err != nil {
					return fmt.Errorf("the keys have changed, but not the bundles; mend this and run `ppaxos init --refresh`: %w", err)
				}
				printf(cmd, "%s\n", next)
				return nil
			},
		})
	}
	add("issue NAME", "Make a key and a bundle for a new client", 1, func(keys *credentials.PacketKeys, args []string) (string, error) {
		return fmt.Sprintf("copy %s to the client; no node needs a restart", setup.ClientBundle(*dir, args[0])), setup.IssueClient(keys, args[0])
	})
	add("revoke NAME", "Have the nodes refuse a client's key", 1, func(keys *credentials.PacketKeys, args []string) (string, error) {
		return "the key works until every node has the new list: " + rollOut, setup.RevokeClient(keys, *dir, args[0])
	})
	add("rotate", "Add new keys beside the old ones", 0, func(keys *credentials.PacketKeys, _ []string) (string, error) {
		return rollOut + "; give each client its new bundle; then run `ppaxos keys retire`", keys.Rotate()
	})
	add("retire", "Remove the old keys, once everyone has the new ones", 0, func(keys *credentials.PacketKeys, _ []string) (string, error) {
		return "the old keys work until every node and client is without them: " + rollOut +
			"; then give each client its bundle again, and restart it", keys.Retire()
	})
	cmd.AddCommand(&cobra.Command{
		Use: "list", Short: "List the editions of keys, and the clients that have a key", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return listKeys(cmd, *dir) },
	})
	return cmd
}

func listKeys(cmd *cobra.Command, dir string) error {
	keys, err := setup.OpenKeys(dir)
	if err != nil {
		return err
	}
	for _, number := range keys.Editions() {
		printf(cmd, "edition %d\n", number)
	}
	names, err := keys.Clients()
	for _, name := range names {
		printf(cmd, "client %s\n", name)
	}
	return err
}
