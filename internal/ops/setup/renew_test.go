package setup

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

// agedCluster writes a cluster whose credentials all end that many days from now.
func agedCluster(t *testing.T, daysLeft int) (dir, keys string) {
	dir = t.TempDir()
	must(Create(t.Context(), dir, plan("192.0.2.1")))
	config, issued := must(cluster.Load(filepath.Join(dir, ClusterFile))), time.Now().AddDate(0, 0, daysLeft-3650)
	if err := errors.Join(os.RemoveAll(config.Credentials), credentials.GenerateAt(config.Credentials, config, issued)); err != nil {
		t.Fatal(err)
	}
	return dir, config.Credentials
}

func TestExpiredCredentialsAreRenewed(t *testing.T) {
	dir, keys := agedCluster(t, -2)
	_, err := credentials.ServerTLS(keys, "replica0")
	expectError(t, err, "node-replica0.pem expired on")
	if notices := must(Renew(dir)); len(notices) != 6 || !strings.Contains(notices[0], "renewed "+keys+"/ca.crt, which expired on") {
		t.Errorf("notices: %q", notices)
	}
	bundle := filepath.Join(must(Refresh(dir))[0].Dir, "credentials")
	renewed := must(credentials.ServerTLS(bundle, "replica0"))
	leaf := renewed.Certificates[0].Leaf
	if time.Until(credentials.Expiry(renewed)) < 3000*24*time.Hour || leaf.VerifyHostname("192.0.2.1") != nil ||
		!slices.Equal(leaf.Subject.OrganizationalUnit, []string{"replica"}) {
		t.Errorf("the new certificate is %v for %v until %v", leaf.Subject, leaf.IPAddresses, credentials.Expiry(renewed))
	}
	if notices := must(Renew(dir)); len(notices) > 0 {
		t.Errorf("the second time: %q", notices)
	}
}

func TestOldAndRenewedCredentialsAcceptEachOther(t *testing.T) {
	dir, keys := agedCluster(t, 30)
	old := must(credentials.ServerTLS(keys, "replica0"))
	must(Renew(dir))
	renewed := must(credentials.ServerTLS(keys, "replica0"))
	if !credentials.Expiry(renewed).After(credentials.Expiry(old)) {
		t.Fatal("nothing was renewed")
	}
	for _, pair := range [][2]*tls.Config{{old, renewed}, {renewed, old}} {
		if _, err := pair[0].Certificates[0].Leaf.Verify(x509.VerifyOptions{Roots: pair[1].RootCAs}); err != nil {
			t.Error(err)
		}
	}
}

func TestWhatCannotBeRenewedIsNamed(t *testing.T) {
	for daysLeft, want := range map[int]string{30: "monitor.pem expires on", -2: "monitor.pem expired on"} {
		dir, keys := agedCluster(t, daysLeft)
		if err := os.Remove(filepath.Join(keys, credentials.AuthorityKey)); err != nil {
			t.Fatal(err)
		}
		notices, err := Renew(dir)
		if said := fmt.Sprint(notices, err); (err != nil) != (daysLeft < 0) || !strings.Contains(said, want) || !strings.Contains(said, "needs authority.pem") {
			t.Errorf("with %d days left: %s", daysLeft, said)
		}
	}
	dir, keys := agedCluster(t, 1000)
	if err := os.WriteFile(filepath.Join(keys, credentials.MonitorFile), []byte("-----BEGIN"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Renew(dir)
	expectError(t, err, "monitor.pem is damaged")
}
