package setup

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
)

const (
	clientsDir = "clients"
	// hostClientPrefix starts the name of the key that a host's gateway and commands use.
	hostClientPrefix = "host-"
)

// ClientBundle returns the directory with all that one client needs.
func ClientBundle(dir, name string) string { return filepath.Join(dir, clientsDir, name) }

// OpenKeys returns the packet keys of the cluster in dir. After a change, Refresh puts them in the bundles.
func OpenKeys(dir string) (*credentials.PacketKeys, error) {
	config, err := cluster.Load(filepath.Join(dir, ClusterFile))
	if err != nil {
		return nil, err
	}
	if !config.Encrypts() {
		return nil, fmt.Errorf("%s: the cluster does not encrypt its packets, so it has no keys for them: see docs/encryption.md",
			filepath.Join(dir, ClusterFile))
	}
	for _, file := range []string{packetkeys.MembersFile, credentials.ClientKeyFile(credentials.OperatorClient)} {
		if _, err := os.Stat(filepath.Join(config.Credentials, file)); err != nil {
			return nil, fmt.Errorf("%w: use the directory that `ppaxos init` wrote, after `ppaxos init --refresh`", err)
		}
	}
	return credentials.OpenPacketKeys(config.Credentials, config.ID)
}

// bundleKeys adds the packet keys to the hosts' bundles, and writes the clients' bundles again.
func bundleKeys(dir string, config *cluster.Config, clusterFile []byte, hosts []Bundle) error {
	keys, err := credentials.OpenPacketKeys(config.Credentials, config.ID)
	if err != nil {
		return err
	}
	copyKey := func(file, bundle, as string) error {
		return copySecret(filepath.Join(config.Credentials, file), filepath.Join(bundle, credentialsDir, as))
	}
	for _, host := range hosts {
		name := hostClientPrefix + strings.ReplaceAll(host.Host.String(), ":", "-")
		if !keys.Has(name) {
			if err := keys.Issue(name); err != nil {
				return err
			}
		}
		if err := copyKey(packetkeys.MembersFile, host.Dir, packetkeys.MembersFile); err != nil {
			return err
		}
		if err := copyKey(credentials.ClientKeyFile(name), host.Dir, packetkeys.ClientFile); err != nil {
			return err
		}
	}
	names, err := keys.Clients()
	if err != nil {
		return err
	}
	for _, name := range names {
		if name == credentials.OperatorClient || strings.HasPrefix(name, hostClientPrefix) {
			continue
		}
		if err := writeInto(ClientBundle(dir, name), ClusterFile, clusterFile); err != nil {
			return err
		}
		if err := copyKey(credentials.ClientKeyFile(name), ClientBundle(dir, name), packetkeys.ClientFile); err != nil {
			return err
		}
	}
	return nil
}

// IssueClient makes a new client's key.
func IssueClient(keys *credentials.PacketKeys, name string) error {
	if strings.HasPrefix(name, hostClientPrefix) {
		return fmt.Errorf("names that start with %q are kept for the cluster's hosts: choose another", hostClientPrefix)
	}
	return keys.Issue(name)
}

// RevokeClient revokes a client's key, and removes its bundle from dir.
func RevokeClient(keys *credentials.PacketKeys, dir, name string) error {
	if err := keys.Revoke(name); err != nil {
		return err
	}
	return os.RemoveAll(ClientBundle(dir, name))
}
