package credentials

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/storage/durable"
)

// RenewWithin is how long before its end a certificate is renewed, and warned of.
const RenewWithin = 90 * 24 * time.Hour

// Expiry returns when peers will begin to refuse a configuration of this package: at the end of its
// certificate or of the authority's.
func Expiry(config *tls.Config) time.Time {
	leaf := config.Certificates[0].Leaf
	chains, err := leaf.Verify(x509.VerifyOptions{Roots: config.RootCAs, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
	if err != nil {
		return leaf.NotAfter
	}
	return slices.MinFunc(chains[0], func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
}

// Expiring is a certificate that had run out, or was about to.
type Expiring struct {
	Path     string
	NotAfter time.Time
	// Renewed is unset when the directory lacks the authority's key.
	Renewed bool
}

// Renew replaces the certificates in dir that end within RenewWithin of now. The authority keeps its
// key and name, so old and new certificates accept each other and the nodes can restart one at a time.
func Renew(dir string, config *cluster.Config, now time.Time) ([]Expiring, error) {
	var due []Expiring
	old := map[string]*x509.Certificate{}
	for _, file := range append([]string{AuthorityCertificate}, slices.Sorted(maps.Keys(templates(config)))...) {
		if !exists(dir, file) {
			continue
		}
		path := filepath.Join(dir, file)
		certificate, err := readCertificate(path)
		if err != nil {
			return nil, err
		}
		if certificate.NotAfter.Sub(now) < RenewWithin {
			due, old[path] = append(due, Expiring{Path: path, NotAfter: certificate.NotAfter}), certificate
		}
	}
	if len(due) == 0 || !exists(dir, AuthorityKey) {
		return due, nil
	}
	authority, err := readPair(filepath.Join(dir, AuthorityKey))
	for i := 0; err == nil && i < len(due); i++ {
		if was := old[due[i].Path]; filepath.Base(due[i].Path) == AuthorityCertificate {
			err = renewAuthority(dir, &authority, was, now)
		} else {
			err = issue(due[i].Path, &x509.Certificate{
				Subject: was.Subject, KeyUsage: was.KeyUsage, ExtKeyUsage: was.ExtKeyUsage, DNSNames: was.DNSNames, IPAddresses: was.IPAddresses,
			}, &authority, now)
		}
		due[i].Renewed = err == nil
	}
	return due, err
}

// renewAuthority writes the public file last, since that is the one whose date Renew looks at.
func renewAuthority(dir string, authority *tls.Certificate, published *x509.Certificate, now time.Time) error {
	if !bytes.Equal(published.RawSubjectPublicKeyInfo, authority.Leaf.RawSubjectPublicKeyInfo) {
		return fmt.Errorf("%s is not the key of %s: both must come from one `ppaxos init`", filepath.Join(dir, AuthorityKey), AuthorityCertificate)
	}
	root := *authority.Leaf
	root.SerialNumber = nil
	signed, err := sign(filepath.Join(dir, AuthorityKey), &root, authority.PrivateKey.(crypto.Signer), nil, now)
	if err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(dir, AuthorityCertificate), signed, 0o644)
}

func readCertificate(path string) (*x509.Certificate, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			return certificate, nil
		}
	}
	return nil, fmt.Errorf("%s is damaged: remove it, and `ppaxos init --refresh` issues another", path)
}
