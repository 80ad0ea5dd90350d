package setup

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

func plan(hosts ...string) Plan {
	return Plan{Hosts: hosts, Port: 7400, Partitions: 4, DataDir: "/var/lib/ppaxos"}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestABundleRunsItsHostAndHoldsNoOtherKeys(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "my cluster")
	bundles := must(Create(t.Context(), dir, plan("192.0.2.1", "192.0.2.2", "192.0.2.2")))
	if len(bundles) != 2 || !slices.Equal(bundles[1].Nodes, []string{"switch1", "switch2", "replica1", "replica2"}) {
		t.Fatalf("bundles: %+v", bundles)
	}
	config := must(cluster.Load(filepath.Join(bundles[0].Dir, ClusterFile)))
	if last := config.Replicas[2]; last.Address.String() != "192.0.2.2:7403" || last.DataDir != "/var/lib/ppaxos/replica2" {
		t.Errorf("replica2: %+v", last)
	}
	var files []string
	for _, entry := range must(os.ReadDir(config.Credentials)) {
		files = append(files, entry.Name())
	}
	if want := []string{"ca.crt", "gateway.password", "gateway.pem", "node-replica0.pem", "node-switch0.pem"}; !slices.Equal(files, want) {
		t.Errorf("the bundle has %v, want %v", files, want)
	}
	if _, err := credentials.ServerTLS(config.Credentials, "replica0"); err != nil {
		t.Error(err)
	}
	secrets := slices.Concat(must(filepath.Glob(dir+"/credentials/*.p*")), must(filepath.Glob(dir+"/hosts/*/credentials/*.p*")))
	if len(secrets) != 21 {
		t.Errorf("%d secrets: %v", len(secrets), secrets)
	}
	for _, secret := range secrets {
		if mode := must(os.Stat(secret)).Mode(); mode != 0o600 {
			t.Errorf("%s has mode %v", secret, mode)
		}
	}
}

func TestRefreshKeepsCredentialsAndIssuesTheMissing(t *testing.T) {
	dir := t.TempDir()
	must(Create(t.Context(), dir, plan("192.0.2.1")))
	_, err := Create(t.Context(), dir, plan("192.0.2.9"))
	expectError(t, err, "cluster.toml exists")

	file, kept := filepath.Join(dir, ClusterFile), filepath.Join(dir, "credentials", "node-replica0.pem")
	before := must(os.ReadFile(kept))
	edited := append(must(os.ReadFile(file)), "[[replica]]\nname = 'added'\naddress = '192.0.2.5:7401'\n"...)
	if err := os.WriteFile(file, edited, 0o644); err != nil {
		t.Fatal(err)
	}
	added := must(Refresh(dir))[1]
	if !bytes.Equal(must(os.ReadFile(filepath.Join(added.Dir, ClusterFile))), edited) || !bytes.Equal(must(os.ReadFile(kept)), before) {
		t.Error("the bundle lacks the edit, or a certificate was replaced")
	}
	if _, err := credentials.ServerTLS(filepath.Join(added.Dir, "credentials"), "added"); err != nil {
		t.Error(err)
	}
}

func TestABadPlanWritesNothing(t *testing.T) {
	badNetwork, badPort := plan("192.0.2.1"), plan("192.0.2.1")
	badNetwork.ClientNetworks, badPort.Port = []string{"everyone"}, 65535
	for want, bad := range map[string]Plan{
		"list 1 to 7 hosts": plan(), "--port sets the port": plan("192.0.2.1:80"), "IPv4": plan("2001:db8::1"),
		"--client-network": badNetwork, "--port is 65535": badPort,
	} {
		dir := t.TempDir()
		_, err := Create(t.Context(), dir, bad)
		expectError(t, err, want)
		if entries := must(os.ReadDir(dir)); len(entries) > 0 {
			t.Errorf("%s: wrote %v", want, entries)
		}
	}
}

func TestUnusableCredentialsAreRefusedWithTheCause(t *testing.T) {
	ours, theirs := t.TempDir(), t.TempDir()
	for _, dir := range []string{ours, theirs} {
		must(Create(t.Context(), dir, plan("192.0.2.1")))
	}
	dir := filepath.Join(ours, "credentials")
	path := filepath.Join(dir, "node-replica0.pem")
	good := must(os.ReadFile(path))
	for _, test := range []struct {
		content []byte
		mode    os.FileMode
		want    string
	}{
		{good, 0o640, "run chmod 600"},
		{good[:len(good)-60], 0o600, "is damaged"},
		{must(os.ReadFile(filepath.Join(dir, "node-switch0.pem"))), 0o600, "is not the certificate of replica0"},
		{must(os.ReadFile(filepath.Join(theirs, "credentials", "node-replica0.pem"))), 0o600, "is not valid under ca.crt"},
	} {
		if os.WriteFile(path, test.content, test.mode) != nil || os.Chmod(path, test.mode) != nil {
			t.Fatal("cannot write", path)
		}
		_, err := credentials.ServerTLS(dir, "replica0")
		expectError(t, err, test.want)
	}
}
