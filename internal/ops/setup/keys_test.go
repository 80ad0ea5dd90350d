package setup

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/packetkeys"
)

func succeed(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestKeysAreIssuedRevokedAndChanged(t *testing.T) {
	dir, encrypting := t.TempDir(), plan("192.0.2.1", "192.0.2.2")
	encrypting.Encrypt = true
	host := must(Create(t.Context(), dir, encrypting))[0].Dir
	id := must(cluster.Load(filepath.Join(dir, ClusterFile))).ID
	clientOf := func(bundle string) *packetkeys.Client {
		return must(packetkeys.LoadClient(filepath.Join(bundle, credentialsDir, packetkeys.ClientFile), id))
	}
	editions := func() []packetkeys.Edition {
		must(Refresh(dir))
		return must(packetkeys.LoadMembers(filepath.Join(host, credentialsDir, packetkeys.MembersFile), id)).Editions
	}
	keys := must(OpenKeys(dir))
	succeed(t, IssueClient(keys, "shop"), IssueClient(keys, "till"))
	expectError(t, IssueClient(keys, "shop"), "has a key already")
	expectError(t, IssueClient(keys, "../shop"), "cannot name a client")
	expectError(t, IssueClient(keys, "host-1"), "kept for the cluster's hosts")
	expectError(t, RevokeClient(keys, dir, ".."), "no client named")
	expectError(t, keys.Retire(), "no old keys")
	first := editions()[0]
	if files := must(os.ReadDir(filepath.Join(ClientBundle(dir, "shop"), credentialsDir))); len(files) != 1 {
		t.Errorf("a client's bundle has %v", files)
	}

	till, tillFile := clientOf(ClientBundle(dir, "till")), filepath.Join(dir, credentialsDir, credentials.ClientKeyFile("till"))
	hostKey, tillText := clientOf(host), must(os.ReadFile(tillFile))
	succeed(t, RevokeClient(keys, dir, "till"), RevokeClient(keys, dir, hostKey.Name))
	if now := editions()[0]; !now.Revokes(till.ID) || !now.Revokes(hostKey.ID) || now.Revokes(clientOf(host).ID) {
		t.Errorf("revoked are %v", now.Revoked)
	}
	// A revocation that was interrupted leaves the file.
	succeed(t, os.WriteFile(tillFile, tillText, 0o600), keys.Rotate())
	expectError(t, keys.Rotate(), "under way")
	if both := editions(); len(both) != 2 || both[1].Secret != first.Secret || len(clientOf(ClientBundle(dir, "shop")).Grants) != 2 {
		t.Errorf("after the rotation there are %d editions", len(both))
	}
	succeed(t, keys.Retire())
	last, shop := editions(), clientOf(ClientBundle(dir, "shop"))
	if len(last) != 1 || last[0].Secret == first.Secret || len(shop.Grants) != 1 || shop.Grants[0].Shared != last[0].Shared(shop.ID) {
		t.Errorf("after retiring there are %d editions, and shop has %d", len(last), len(shop.Grants))
	}
	if names := must(keys.Clients()); !slices.Equal(names, []string{"host-192.0.2.1", "host-192.0.2.2", "operator", "shop"}) {
		t.Errorf("the clients are %v", names)
	}

	// Making new keys in place of lost ones would cut each restarted host off from the others.
	succeed(t, os.Remove(filepath.Join(dir, credentialsDir, packetkeys.MembersFile)))
	_, err := Refresh(dir)
	expectError(t, err, "copy it from any host")
}

func TestAClusterHasNoEncryptionUnlessAsked(t *testing.T) {
	dir := t.TempDir()
	must(Create(t.Context(), dir, plan("192.0.2.1")))
	if bytes.Contains(must(os.ReadFile(filepath.Join(dir, ClusterFile))), []byte("encrypt")) {
		t.Error("the cluster file speaks of encryption")
	}
	_, err := OpenKeys(dir)
	expectError(t, err, "does not encrypt")
}
