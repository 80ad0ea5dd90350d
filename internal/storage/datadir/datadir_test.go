package datadir

import (
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// newConfig has the replicas a and b, whose two shards lie outside their data directories.
func newConfig(t *testing.T) *cluster.Config {
	dir := t.TempDir()
	node := func(name string, port uint16) cluster.Node {
		return cluster.Node{Name: name, Address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)}
	}
	config := &cluster.Config{ID: 5, Partitions: 2}
	config.Switches = []cluster.Switch{{Node: node("s", 1), Leader: true, Acceptors: 1, DataDir: dir + "/s"}}
	for i, name := range []string{"a", "b"} {
		data := filepath.Join(dir, name)
		config.Replicas = append(config.Replicas, cluster.Replica{Node: node(name, uint16(2+i)), DataDir: data, ShardDirs: []string{data + "0", data + "1"}})
	}
	testbed.Must(t, config.Complete())
	return config
}

// fill gives a replica a store in each shard and an identity, as its engine would.
func fill(t *testing.T, config *cluster.Config, name string, join bool) {
	t.Helper()
	storage, err := Open(config, name, filestore.Open, join)
	testbed.Must(t, err)
	for log := range config.Partitions + 1 {
		store, err := storage.Open(log, 1, true)
		testbed.Must(t, err)
		testbed.Must(t, errors.Join(store.Write([]state.Write{{Key: []byte("k"), Value: []byte(name)}}), store.Sync(), store.Close()))
	}
	testbed.Must(t, errors.Join(storage.WriteIdentity([]byte(name)), storage.Close()))
}

func tree(t *testing.T, dir string) (listing []string) {
	t.Helper()
	testbed.Must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		content, _ := os.ReadFile(path)
		listing = append(listing, path+"="+string(content))
		return err
	}))
	return listing
}

func TestWrongDirectoriesAreRefusedUntouched(t *testing.T) {
	swap := func(x, y string) error { return errors.Join(os.Rename(x, x+"~"), os.Rename(y, x), os.Rename(x+"~", y)) }
	for name, test := range map[string]struct {
		// damage gets the path of replica a's data directory.
		damage   func(t *testing.T, c *cluster.Config, a string) error
		want     string
		joinable bool
	}{
		"swapped partitions": {func(_ *testing.T, _ *cluster.Config, a string) error { return swap(a+"0", a+"1") },
			`a0 holds "partition 1" of "a" in cluster 5 and should hold "partition 0"`, false},
		"another replica's shard": {func(_ *testing.T, c *cluster.Config, a string) error { return swap(a+"1", c.Replicas[1].ShardDirs[1]) },
			`a1 holds "partition 1" of "b"`, false},
		"another cluster": {func(_ *testing.T, c *cluster.Config, _ string) error { c.ID++; return nil }, "in cluster 5 and should hold", false},
		"fewer partitions": {func(_ *testing.T, c *cluster.Config, a string) error {
			c.Partitions, c.Replicas[0].ShardDirs = 1, []string{a + "0"}
			return nil
		}, `partitions is "1" and the data in`, false},
		"more acceptors": {func(_ *testing.T, c *cluster.Config, _ string) error { c.Switches[0].Acceptors = 3; return nil }, `acceptors is "s s s"`, false},
		"missing shard":  {func(_ *testing.T, _ *cluster.Config, a string) error { return os.RemoveAll(a + "1") }, `"partition 1" of "a" in cluster 5 is missing from`, true},
		"missing data":   {func(_ *testing.T, _ *cluster.Config, a string) error { return os.RemoveAll(a) }, "missing or incomplete", true},
		"missing shard and identity": {func(_ *testing.T, _ *cluster.Config, a string) error {
			return errors.Join(os.Remove(a+"/identity"), os.RemoveAll(a+"1"))
		}, `"partition 1" of "a" in cluster 5 is missing from`, true},
		"store without stamps": {func(_ *testing.T, _ *cluster.Config, a string) error {
			return errors.Join(os.Remove(a+"0/stamp.json"), os.Remove(a+"0/stamp.spare"))
		}, "its owner is unknown", false},
		"swapped, with a damaged stamp": {func(_ *testing.T, _ *cluster.Config, a string) error {
			return errors.Join(swap(a+"0", a+"1"), os.Truncate(a+"0/stamp.json", 9), os.Remove(a+"1/stamp.json"))
		}, `a0 holds "partition 1"`, false},
		"newer stamp": {func(_ *testing.T, _ *cluster.Config, a string) error {
			return os.WriteFile(a+"0/stamp.json", []byte(`{"cluster": "x", "version": 2}`), 0o600)
		}, "format version 2 and this ppaxos reads 1", false},
		"empty stamps": {func(_ *testing.T, _ *cluster.Config, a string) error {
			return errors.Join(os.Truncate(a+"0/stamp.json", 0), os.Truncate(a+"0/stamp.spare", 0))
		}, "is damaged", false},
		"the disk that was replaced": {func(t *testing.T, c *cluster.Config, a string) error {
			testbed.Must(t, os.Rename(a+"1", a+"old"))
			fill(t, c, "a", true)
			return swap(a+"1", a+"old")
		}, "a1 holds a replaced copy", false},
	} {
		t.Run(name, func(t *testing.T) {
			config := newConfig(t)
			fill(t, config, "a", false)
			fill(t, config, "b", false)
			data := config.Replicas[0].DataDir
			testbed.Must(t, test.damage(t, config, data))
			before := tree(t, filepath.Dir(data))
			for _, join := range []bool{false, true} {
				if join && test.joinable {
					fill(t, config, "a", true)
					testbed.Must(t, Inspect(config, "a"))
					continue
				}
				if _, err := Open(config, "a", filestore.Open, join); err == nil || !strings.Contains(err.Error(), test.want) {
					t.Errorf("join %v: got %v, want %q", join, err, test.want)
				}
				if !slices.Equal(tree(t, filepath.Dir(data)), before) {
					t.Errorf("join %v: the refusal changed files", join)
				}
			}
		})
	}
}

func TestASecondUserIsRefusedUntilTheFirstCloses(t *testing.T) {
	config := newConfig(t)
	replica, err := Open(config, "a", filestore.Open, false)
	testbed.Must(t, err)
	votes, err := Lock(config, "s")
	testbed.Must(t, err)
	_, replicaErr := Open(config, "a", filestore.Open, true)
	_, switchErr := Lock(config, "s")
	for _, err := range []error{replicaErr, switchErr} {
		if err == nil || !strings.Contains(err.Error(), "it is in use") {
			t.Errorf("got %v", err)
		}
	}
	testbed.Must(t, errors.Join(replica.Close(), votes.Close()))
	fill(t, config, "a", false)
}

func TestGenerations(t *testing.T) {
	config := newConfig(t)
	fill(t, config, "a", false)
	shard := config.Replicas[0].ShardDirs[0]
	testbed.Must(t, os.Mkdir(shard+"/lost+found", 0o700))
	storage, err := Open(config, "a", filestore.Open, false)
	testbed.Must(t, err)
	defer func() { testbed.Must(t, storage.Close()) }()
	holdsKey := func(generation uint64, create bool) bool {
		store, err := storage.Open(0, generation, create)
		testbed.Must(t, err)
		_, found, err := store.Get(state.Data, []byte("k"), nil)
		testbed.Must(t, errors.Join(err, store.Close()))
		return found
	}
	if !holdsKey(1, false) || holdsKey(1, true) || holdsKey(2, true) {
		t.Error("a store lost its key, or a new one has it")
	}
	spill, err := storage.Spill(0)
	testbed.Must(t, err)
	testbed.Must(t, storage.Prune(0, 2, 0))
	if left, _ := filepath.Glob(shard + "/*"); !slices.Equal(left, []string{shard + "/lost+found", shard + "/stamp.json", shard + "/stamp.spare", shard + "/store-2"}) {
		t.Errorf("the shard holds %v", left)
	}
	testbed.Must(t, spill.Close())
	if _, err := storage.Open(0, 1, false); !errors.Is(err, engine.ErrMissing) || !strings.Contains(err.Error(), shard) {
		t.Errorf("opening a pruned store: %v", err)
	}

	testbed.Must(t, errors.Join(os.Rename(shard, shard+"~"), os.Mkdir(shard, 0o700)))
	if _, err := storage.Open(0, 3, true); err == nil || !strings.Contains(err.Error(), "is no longer the directory") {
		t.Errorf("creating a store under a detached mount: %v", err)
	}
}
