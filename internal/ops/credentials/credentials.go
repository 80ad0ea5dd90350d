// Package credentials makes and loads the certificates that guard everything a cluster serves over TCP.
// Each cluster is its own certificate authority, and a certificate states its holder's role.
// It also issues the keys with which a cluster may encrypt its packets.
package credentials

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/base/secretfile"
)

// The files of a credentials directory. A .pem file holds a certificate and its private key.
const (
	AuthorityCertificate = "ca.crt"
	// AuthorityKey is needed only to issue more certificates, so it goes on no node.
	AuthorityKey    = "authority.pem"
	OperatorFile    = "operator.pem"
	MonitorFile     = "monitor.pem"
	GatewayFile     = "gateway.pem"
	GatewayPassword = "gateway.password"
)

// NodeFile names the file of a switch or a replica.
func NodeFile(name string) string { return "node-" + name + ".pem" }

// Role says what a certificate's holder may ask for.
type Role string

// The roles.
const (
	// Operator may do everything.
	Operator Role = "operator"
	// Monitor may read status and metrics, which hold no keys or values.
	Monitor Role = "monitor"
	// Replica may also fetch checkpoints.
	Replica Role = "replica"
	// Switch may do what a Monitor may.
	Switch Role = "switch"
	// Gateway only serves.
	Gateway Role = "gateway"
)

// RoleOf returns the role of a connection's verified peer, or "" if there is none.
func RoleOf(state *tls.ConnectionState) Role {
	if state == nil || len(state.VerifiedChains) == 0 {
		return ""
	}
	return Role(strings.Join(state.VerifiedChains[0][0].Subject.OrganizationalUnit, ","))
}

// serverName is what tells nodes apart in TLS, as several may share an IP address.
func serverName(node string) string { return "n-" + strings.ToLower(node) + ".ppaxos.internal" }

// ServerTLS configures a node's admin listener, which admits only the cluster's certificates.
func ServerTLS(dir, node string) (*tls.Config, error) {
	config, err := load(dir, NodeFile(node))
	if err != nil {
		return nil, err
	}
	if err := config.Certificates[0].Leaf.VerifyHostname(serverName(node)); err != nil {
		return nil, fmt.Errorf("%s is not the certificate of %s: copy the right one", filepath.Join(dir, NodeFile(node)), node)
	}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, config.RootCAs
	return config, nil
}

// ClientTLS configures connections that present the certificate in file.
func ClientTLS(dir, file string) (*tls.Config, error) { return load(dir, file) }

// Expecting returns a client configuration that accepts only the named node as its server.
func Expecting(client *tls.Config, node string) *tls.Config {
	config := client.Clone()
	config.ServerName = serverName(node)
	return config
}

// GatewayTLS configures the gateway's listener. Its clients prove themselves with a password.
func GatewayTLS(dir string) (*tls.Config, error) { return load(dir, GatewayFile) }

func load(dir, file string) (*tls.Config, error) {
	certificate, err := readPair(filepath.Join(dir, file))
	if err != nil {
		return nil, err
	}
	rootPath := filepath.Join(dir, AuthorityCertificate)
	root, err := os.ReadFile(rootPath)
	if err != nil {
		return nil, fmt.Errorf("credentials: %w: %s", err, copyAdvice)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(root) {
		return nil, fmt.Errorf("%s holds no certificate: %s", rootPath, copyAdvice)
	}
	if end := certificate.Leaf.NotAfter; time.Now().After(end) {
		return nil, fmt.Errorf("%s expired on %s: check the clock, or renew it with `ppaxos init --refresh` and copy it here",
			filepath.Join(dir, file), end.Format(time.DateOnly))
	}
	options := x509.VerifyOptions{Roots: roots, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	if _, err := certificate.Leaf.Verify(options); err != nil {
		return nil, fmt.Errorf("%s is not valid under %s (check the clock, and that both come from one `ppaxos init`): %w",
			filepath.Join(dir, file), AuthorityCertificate, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, RootCAs: roots, MinVersion: tls.VersionTLS13}, nil
}

const copyAdvice = secretfile.CopyAdvice

func readPair(path string) (tls.Certificate, error) {
	data, err := ReadSecret(path)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(data, data)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s is damaged (%w): %s", path, err, copyAdvice)
	}
	return pair, nil
}

// ReadSecret reads a file that only its owner may be able to read.
func ReadSecret(path string) ([]byte, error) { return secretfile.Read(path) }
