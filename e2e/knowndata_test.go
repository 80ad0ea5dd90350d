package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/storage/backupfile"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
	"github.com/partitioned-paxos/ppaxos/replica/filestore"
	"github.com/partitioned-paxos/ppaxos/replica/state"
)

const (
	knownKeys   = 24
	valuePrefix = "version "
)

// knownData is a cluster's only writer, so it knows what every read and every backup must show.
type knownData struct {
	t       *testing.T
	c       *testbed.Cluster
	random  *rand.Rand
	client  *kv.Client
	values  map[string]string
	version int
}

func newKnownData(t *testing.T, c *testbed.Cluster, random *rand.Rand) *knownData {
	client, err := proposer.Dial(c.Config)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, client.Close()) })
	d := &knownData{t: t, c: c, random: random, client: kv.New(client), values: map[string]string{}}
	d.write()
	return d
}

func knownKey(number int) string { return fmt.Sprint("key", number) }

// write changes about half of the keys, with commands of one partition and of several.
func (d *knownData) write() {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(d.t.Context(), testbed.Patience)
	defer cancel()
	for _, keys := range []int{1, 6, 1, 1, 3, 1, 0, 1} {
		if keys == 0 {
			key := knownKey(d.random.IntN(knownKeys))
			_, err := d.client.Delete(ctx, key)
			testbed.Must(d.t, err)
			delete(d.values, key)
			continue
		}
		batch := map[string][]byte{}
		for range keys {
			d.version++
			key, value := knownKey(d.random.IntN(knownKeys)), fmt.Sprint(valuePrefix, d.version, strings.Repeat(".", d.random.IntN(400)))
			batch[key], d.values[key] = []byte(value), value
		}
		testbed.Must(d.t, d.client.MultiPut(ctx, batch))
	}
}

// read gets every key alone, and then all at once.
func (d *knownData) read() error {
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	var keys []string
	for number := range knownKeys {
		key := knownKey(number)
		if value, _, err := d.client.Get(ctx, key); err != nil || string(value) != d.values[key] {
			return fmt.Errorf("%s is %.20q, want %.20q (%v)", key, value, d.values[key], err)
		}
		keys = append(keys, key)
	}
	all, err := d.client.MultiGet(ctx, keys...)
	if err != nil || !maps.EqualFunc(all, d.values, func(got []byte, want string) bool { return string(got) == want }) {
		return fmt.Errorf("a read of all the keys is wrong (%v)", err)
	}
	return nil
}

// keepReading checks reads until it is stopped, and once more then. Nothing may write meanwhile.
func (d *knownData) keepReading() (stop func()) {
	stopping := make(chan struct{})
	var reader sync.WaitGroup
	reader.Go(func() {
		for last := false; ; {
			if err := d.read(); err != nil {
				d.t.Errorf("a wrong answer: %v", err)
				return
			}
			if last {
				return
			}
			select {
			case <-stopping:
				last = true
			case <-time.After(20 * time.Millisecond):
			}
		}
	})
	return func() {
		close(stopping)
		reader.Wait()
	}
}

// backUp reports whether `ppaxos backup` gave a backup, which must then restore to the known data.
func (d *knownData) backUp(flags ...string) bool {
	d.t.Helper()
	dir := d.t.TempDir()
	defer func() { testbed.Must(d.t, os.RemoveAll(dir)) }()
	if d.c.Run(append([]string{"backup", dir + "/backup"}, flags...)...).Code != 0 {
		return false
	}
	file, err := os.Open(dir + "/backup")
	testbed.Must(d.t, err)
	info, err := file.Stat()
	testbed.Must(d.t, err)
	archive, err := backupfile.Open(file, info.Size())
	testbed.Must(d.t, err)
	config := *d.c.Config
	config.ID, config.Replicas = config.ID^1, slices.Clone(config.Replicas)
	config.Replicas[0] = cluster.Replica{Node: config.Replicas[0].Node, DataDir: dir + "/data", ShardDirs: []string{dir + "/shard0", dir + "/shard1"}}
	testbed.Must(d.t, errors.Join(archive.Restore(&config, config.Replicas[0].Name, filestore.Open, io.Discard), file.Close()))
	stores, err := filepath.Glob(dir + "/shard*/store-*")
	testbed.Must(d.t, err)
	restored := map[string]string{}
	for _, path := range stores {
		store, err := filestore.Open(path, false)
		testbed.Must(d.t, err)
		maps.Copy(restored, statetest.Read(d.t, store)[state.Data])
		testbed.Must(d.t, store.Close())
	}
	if !maps.Equal(restored, d.values) {
		d.t.Fatalf("backup %v holds %.12q, want %.12q", flags, restored, d.values)
	}
	return true
}
