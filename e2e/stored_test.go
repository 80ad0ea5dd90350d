package e2e

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// A release that changes a stored format adds a fixture, and keeps the old ones:
//
//	go test ./e2e -run StoredData -stored.write NAME
var newFixture = flag.String("stored.write", "", "first write testdata/stored/`NAME`.tar.gz with this version")

// storedValues is what every fixture holds. The long value arrives in fragments.
var storedValues = map[string]string{"colour": "ultramarine", "empty": "", "visits": "2", "long": strings.Repeat("ab", 2000)}

// writeFixture keeps what a power cut leaves of a cluster: its file, its data and a backup.
func writeFixture(t *testing.T, path string) {
	if _, err := os.Stat(path); err == nil {
		t.Fatalf("%s exists, and later versions must go on opening it", path)
	}
	c := testbed.StartDev(t, "--partitions", "2")
	c.MustRun("kv", "mput", "colour", storedValues["colour"], "empty", "", "deleted", "x", "visits", "0")
	c.MustRun("kv", "incr", "visits")
	// A restart moves what has been written so far from RocksDB's log into its tables.
	c.KillAll()
	c.Start()
	c.MustRun("kv", "put", "long", storedValues["long"])
	c.MustRun("kv", "incr", "visits")
	c.MustRun("kv", "del", "deleted")
	c.MustRun("kv", "expire", "colour", "876000h")
	c.MustRun("backup", filepath.Join(c.Dir, "backup"))
	c.KillAll()
	testbed.MustExec(t, "tar", "--create", "--gzip", "--file", path, "--directory", c.Dir,
		"--sparse", "--sort=name", "--numeric-owner", "--exclude=LOG*", "cluster.toml", "data", "backup")
}

func requireStoredValues(t *testing.T, c *testbed.Cluster, fixture string) {
	t.Helper()
	// The first release had no expiry.
	if left := c.MustRun("kv", "ttl", "colour"); strings.ContainsAny(left, "0123456789") == (filepath.Base(fixture) == "v1.tar.gz") {
		t.Errorf("the lifetime of colour is %q", left)
	}
	for key, value := range storedValues {
		requireValue(t, c, key, value)
	}
	requireText(t, c.MustRun("kv", "incr", "visits"), "3")
	requireText(t, c.MustRun("verify"), "agree on 4 keys")
}

func TestStoredDataOfEveryReleaseOpens(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, "testdata/stored/"+*newFixture+".tar.gz")
	}
	fixtures, err := filepath.Glob("testdata/stored/*.tar.gz")
	if err != nil || len(fixtures) == 0 {
		t.Fatalf("there is no fixture: %v", err)
	}
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) {
			c := testbed.NewCluster(t)
			testbed.MustExec(t, "tar", "--extract", "--file", fixture, "--directory", c.Dir)
			c.Start()
			// Acceptors that could not read their vote logs would have made the cluster re-form.
			if report := awaitReport(t, c, 0, "healthy"); report.Epoch != 1 {
				t.Errorf("the cluster is in epoch %d", report.Epoch)
			}
			requireStoredValues(t, c, fixture)
			c.KillAll()

			restored := initLocalCluster(t, "--partitions", "2")
			restored.MustRun("restore", filepath.Join(c.Dir, "backup"), "--name", "replica0,replica1,replica2")
			restored.Start()
			requireStoredValues(t, restored, fixture)
		})
	}
}
