package setup

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

// The names in the directory that Create writes.
const (
	ClusterFile    = "cluster.toml"
	credentialsDir = "credentials"
	hostsDir       = "hosts"
)

// Bundle is a directory with all that one host needs, and none of the other hosts' keys.
type Bundle struct {
	Host  netip.Addr
	Dir   string
	Nodes []string
}

// Create writes a new cluster's file, credentials and bundles in dir. It never replaces a cluster.
func Create(ctx context.Context, dir string, plan Plan) ([]Bundle, error) {
	for _, name := range []string{ClusterFile, credentialsDir, hostsDir} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return nil, fmt.Errorf("%s exists: choose another --dir, or use --refresh after an edit", filepath.Join(dir, name))
		}
	}
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	config, err := plan.config(ctx, absolute)
	if err != nil {
		return nil, err
	}
	text, err := config.Marshal(dir)
	if err != nil {
		return nil, err
	}
	if err := writeInto(dir, ClusterFile, text); err != nil {
		return nil, err
	}
	return Refresh(dir)
}

// Refresh checks the cluster file in dir, issues the credentials that are missing and writes the bundles again.
func Refresh(dir string) ([]Bundle, error) {
	path := filepath.Join(dir, ClusterFile)
	config, err := cluster.Load(path)
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if usual, err := filepath.Abs(filepath.Join(dir, credentialsDir)); err != nil || config.Credentials != usual {
		return nil, fmt.Errorf("%s: bundles keep the credentials beside the file: set credentials = %q",
			config.Where("credentials"), credentialsDir)
	}
	if err := credentials.Generate(config.Credentials, config); err != nil {
		return nil, err
	}
	bundles := bundlesOf(config, dir)
	for _, bundle := range bundles {
		if err := writeInto(bundle.Dir, ClusterFile, text); err != nil {
			return nil, err
		}
		if err := bundle.copyCredentials(config.Credentials); err != nil {
			return nil, err
		}
	}
	if config.Encrypts() {
		return bundles, bundleKeys(dir, config, text, bundles)
	}
	return bundles, nil
}

// bundlesOf groups the nodes by their admin address, which unlike a DPDK port's is the host's own.
func bundlesOf(config *cluster.Config, dir string) []Bundle {
	var bundles []Bundle
	index := map[netip.Addr]int{}
	for _, node := range admin.Servers(config) {
		host := node.Admin.Addr()
		if _, seen := index[host]; !seen {
			index[host] = len(bundles)
			bundles = append(bundles, Bundle{Host: host, Dir: filepath.Join(dir, hostsDir, host.String())})
		}
		bundles[index[host]].Nodes = append(bundles[index[host]].Nodes, node.Name)
	}
	return bundles
}

func (b Bundle) copyCredentials(from string) error {
	files := []string{credentials.AuthorityCertificate, credentials.GatewayFile, credentials.GatewayPassword}
	for _, node := range b.Nodes {
		files = append(files, credentials.NodeFile(node))
	}
	to := filepath.Join(b.Dir, credentialsDir)
	if err := os.RemoveAll(to); err != nil {
		return err
	}
	for _, file := range files {
		if err := copySecret(filepath.Join(from, file), filepath.Join(to, file)); err != nil {
			return err
		}
	}
	return nil
}

func copySecret(from, to string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	if err := durable.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(to, data, 0o600)
}

func writeInto(dir, name string, data []byte) error {
	if err := durable.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(dir, name), data, 0o644)
}
