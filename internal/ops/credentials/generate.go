package credentials

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

const (
	lifetime = 10 * 365 * 24 * time.Hour
	// clockSlack lets a host whose clock is behind use a new certificate.
	clockSlack = 24 * time.Hour
)

// Generate makes the cluster's credentials in dir. It keeps the files that are there, so it also
// issues a certificate for a node that was added, or in place of one that was removed.
func Generate(dir string, config *cluster.Config) error { return GenerateAt(dir, config, time.Now()) }

// GenerateAt is Generate with certificates that date from now.
func GenerateAt(dir string, config *cluster.Config, now time.Time) error {
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	wanted := templates(config)
	for file := range wanted {
		if exists(dir, file) {
			delete(wanted, file)
		}
	}
	if len(wanted) > 0 || !exists(dir, AuthorityCertificate) {
		authority, err := openAuthority(dir, config.ID, now)
		if err != nil {
			return err
		}
		for file, template := range wanted {
			if err := issue(filepath.Join(dir, file), template, &authority, now); err != nil {
				return err
			}
		}
	}
	if config.Encrypts() {
		if err := generatePacketKeys(dir, config.ID); err != nil {
			return err
		}
	}
	if exists(dir, GatewayPassword) {
		return nil
	}
	return durable.WriteFile(filepath.Join(dir, GatewayPassword), []byte(rand.Text()+"\n"), 0o600)
}

func exists(dir, file string) bool {
	_, err := os.Lstat(filepath.Join(dir, file))
	return !errors.Is(err, fs.ErrNotExist)
}

// templates describes the certificate in each file.
func templates(config *cluster.Config) map[string]*x509.Certificate {
	gateway := template("gateway", Gateway, x509.ExtKeyUsageServerAuth)
	gateway.DNSNames, gateway.IPAddresses = []string{"localhost"}, []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
	files := map[string]*x509.Certificate{
		OperatorFile: template("operator", Operator, x509.ExtKeyUsageClientAuth),
		MonitorFile:  template("monitor", Monitor, x509.ExtKeyUsageClientAuth),
		GatewayFile:  gateway,
	}
	addNode := func(node *cluster.Node, role Role) {
		certificate := template(node.Name, role, x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth)
		// The IP address is for curl and Prometheus, which know a node by nothing else.
		ip := net.IP(node.Admin.Addr().AsSlice())
		certificate.DNSNames, certificate.IPAddresses = []string{serverName(node.Name)}, []net.IP{ip}
		gateway.IPAddresses = append(gateway.IPAddresses, ip)
		files[NodeFile(node.Name)] = certificate
	}
	for i := range config.Switches {
		if config.Switches[i].Target == cluster.Software {
			addNode(&config.Switches[i].Node, Switch)
		}
	}
	for i := range config.Replicas {
		addNode(&config.Replicas[i].Node, Replica)
	}
	return files
}

func template(name string, role Role, usages ...x509.ExtKeyUsage) *x509.Certificate {
	return &x509.Certificate{
		Subject:  pkix.Name{CommonName: name, OrganizationalUnit: []string{string(role)}},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: usages,
	}
}

// openAuthority loads the cluster's authority, after making it if the directory has none.
func openAuthority(dir string, id uint32, now time.Time) (tls.Certificate, error) {
	path := filepath.Join(dir, AuthorityKey)
	if !exists(dir, AuthorityKey) {
		if exists(dir, AuthorityCertificate) {
			return tls.Certificate{}, fmt.Errorf("issuing certificates needs %s: run this where that file is kept", path)
		}
		root := &x509.Certificate{
			Subject: pkix.Name{CommonName: fmt.Sprintf("ppaxos cluster %d", id)},
			IsCA:    true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
		}
		if err := issue(path, root, nil, now); err != nil {
			return tls.Certificate{}, err
		}
	}
	authority, err := readPair(path)
	if err != nil || exists(dir, AuthorityCertificate) {
		return authority, err
	}
	return authority, durable.WriteFile(filepath.Join(dir, AuthorityCertificate), encode("CERTIFICATE", authority.Leaf.Raw), 0o644)
}

// issue writes a new key and its certificate, signed by authority or else by itself.
func issue(path string, certificate *x509.Certificate, authority *tls.Certificate, now time.Time) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err == nil {
		_, err = sign(path, certificate, key, authority, now)
	}
	return err
}

// sign is issue for a given key. It returns the certificate in PEM.
func sign(path string, certificate *x509.Certificate, key crypto.Signer, authority *tls.Certificate, now time.Time) ([]byte, error) {
	if authority == nil {
		authority = &tls.Certificate{Leaf: certificate, PrivateKey: key}
	}
	certificate.NotBefore, certificate.NotAfter = now.Add(-clockSlack), now.Add(lifetime)
	signed, err := x509.CreateCertificate(rand.Reader, certificate, authority.Leaf, key.Public(), authority.PrivateKey)
	if err != nil {
		return nil, fmt.Errorf("signing %s: %w", path, err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	public := encode("CERTIFICATE", signed)
	return public, durable.WriteFile(path, slices.Concat(public, encode("PRIVATE KEY", private)), 0o600)
}

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
