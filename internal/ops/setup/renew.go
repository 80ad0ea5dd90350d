package setup

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// Renew replaces the certificates in dir that have expired or soon will, and returns a line about
// each. It fails if one has expired and cannot be renewed here. Refresh then puts them in the bundles.
func Renew(dir string) (notices []string, err error) {
	config, err := cluster.Load(filepath.Join(dir, ClusterFile))
	if err != nil {
		return nil, err
	}
	now := time.Now()
	due, err := credentials.Renew(filepath.Join(dir, credentialsDir), config, now)
	if err != nil {
		return nil, err
	}
	var unusable []error
	for _, certificate := range due {
		expired, when := now.After(certificate.NotAfter), "expires on "
		if expired {
			when = "expired on "
		}
		when += certificate.NotAfter.Format(time.DateOnly)
		kept := fmt.Sprintf("%s %s, and renewing it needs %s: run this where that file is kept", certificate.Path, when, credentials.AuthorityKey)
		switch {
		case certificate.Renewed:
			notices = append(notices, fmt.Sprintf("renewed %s, which %s: restart what uses it", certificate.Path, when))
		case expired:
			unusable = append(unusable, errors.New(kept))
		default:
			notices = append(notices, kept)
		}
	}
	return notices, errors.Join(unusable...)
}
