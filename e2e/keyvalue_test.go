package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

// dialStore returns a key-value client, and a context that bounds the rest of the test.
func dialStore(t *testing.T, c *testbed.Cluster) (context.Context, *kv.Client) {
	client, err := proposer.Dial(c.Config)
	testbed.Must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	t.Cleanup(func() {
		cancel()
		testbed.Must(t, client.Close())
	})
	return ctx, kv.New(client)
}

// keyInEachPartition returns keys with the prefix, in the order of their partitions.
func keyInEachPartition(prefix string, partitions int) []string {
	var keys []string
	for i := 0; len(keys) < partitions; i++ {
		if key := prefix + strconv.Itoa(i); cluster.PartitionOf([]byte(key), partitions) == len(keys) {
			keys = append(keys, key)
		}
	}
	return keys
}

func randomBytes(seed byte, length int) []byte {
	noise := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(noise)
	return noise
}

func TestLargestKeysAndValues(t *testing.T) {
	for name, flags := range map[string][]string{"96-byte instances": {"--max-value", "96"}, "MTU-sized instances": nil} {
		t.Run(name, func(t *testing.T) {
			c := testbed.StartDev(t, append(flags, "--colocate", "--partitions", "2")...)
			ctx, store := dialStore(t, c)
			key, first, second := string(randomBytes(1, kv.MaxKey)), randomBytes(2, kv.MaxValue), randomBytes(3, kv.MaxValue)
			testbed.Must(t, store.Put(ctx, key, first))
			// The other keys make this a command over both partitions.
			small := keyInEachPartition("small", 2)
			held, results, err := store.Txn(ctx, kv.Txn{
				If:   []kv.Condition{kv.Equals(key, first)},
				Then: []kv.Op{kv.Get(key), kv.Put(key, second), kv.Put(small[0], nil), kv.Put(small[1], nil)},
			})
			if err != nil || !held || !bytes.Equal(results[0].Value, first) {
				t.Fatalf("the swap gave %v, %v, or another old value", held, err)
			}
			_, _, err = store.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Delete(key), kv.Put(key, first), kv.Get(key), kv.Get(key)}})
			if !errors.Is(err, proposer.ErrReplyTooLarge) {
				t.Fatalf("reading 2 MiB gave %v", err)
			}

			c.KillAll()
			c.Start()
			page, err := store.Scan(ctx, key[:100], "", 0)
			if err != nil || len(page.Entries) != 1 || page.Entries[0].Key != key || !bytes.Equal(page.Entries[0].Value, second) {
				t.Fatalf("after a restart a scan gave %d entries, %v, or other bytes", len(page.Entries), err)
			}
			c.MustRun("verify")
		})
	}
}

func TestTransactionsAcrossPartitionsAreNeverSeenInPart(t *testing.T) {
	c := testbed.StartDev(t, "--partitions", "5", "--workers", "2")
	ctx, store := dialStore(t, c)
	accounts := keyInEachPartition("account", 5)
	var transfers, audits atomic.Int64
	var stop atomic.Bool
	var clients errgroup.Group
	repeat := func(count *atomic.Int64, step func() error) {
		clients.Go(func() (err error) {
			for ; err == nil && !stop.Load(); count.Add(1) {
				err = step()
			}
			stop.Store(true)
			return err
		})
	}
	for range 6 {
		repeat(&transfers, func() error {
			from, to := accounts[rand.IntN(len(accounts))], accounts[rand.IntN(len(accounts))]
			_, _, err := store.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Increment(from, -7), kv.Increment(to, 7), kv.Increment("{"+to+"}received", 1)}})
			return err
		})
	}
	audit := func() (received int64, err error) {
		page, err := store.Scan(ctx, "", "", 0)
		var total int64
		for _, entry := range page.Entries {
			if amount, _ := strconv.ParseInt(string(entry.Value), 10, 64); entry.Key[0] == '{' {
				received += amount
			} else {
				total += amount
			}
		}
		if total != 0 {
			return 0, fmt.Errorf("the accounts add up to %d: %q", total, page.Entries)
		}
		return received, err
	}
	repeat(&audits, func() error { _, err := audit(); return err })

	for _, victim := range []string{"leader0", "replica0", ""} {
		wantTransfers, wantAudits := transfers.Load()+100, audits.Load()+10
		testbed.Eventually(t, "progress", func() error {
			if !stop.Load() && (transfers.Load() < wantTransfers || audits.Load() < wantAudits) {
				return errors.New("too little")
			}
			return nil
		})
		if victim != "" {
			c.Kill(victim)
			c.StartNode(victim)
		}
	}
	stop.Store(true)
	testbed.Must(t, clients.Wait())
	if received, err := audit(); err != nil || received != transfers.Load() {
		t.Fatalf("%d transfers were acknowledged and %d ran: %v", transfers.Load(), received, err)
	}
	waitHealed(t, c)
	c.MustRun("verify")
}

func TestKVCommands(t *testing.T) {
	c := testbed.StartDev(t, "--colocate")
	binary := string(randomBytes(4, kv.MaxValue))
	for _, step := range []struct {
		args, stdin, stdout, stderr string
		code                        int
	}{
		{args: "get k", stderr: `no key "k"`, code: 1},
		{args: "put k"},
		{args: "get k", stdout: "\n"},
		{args: "put binary", stdin: binary},
		{args: "put binary", stdin: binary + "x", stderr: "longer than 1048576 bytes", code: 2},
		{args: "get --raw binary", stdout: binary},
		{args: "del binary k none", stdout: "2\n"},
		{args: "incr n", stdout: "1\n"},
		{args: "incr -- n -5", stdout: "-4\n"},
		{args: "incr n x", stderr: "not a 64-bit integer", code: 2},
		{args: "cas lock --absent me"},
		{args: "cas lock --absent you", stderr: "left alone", code: 1},
		{args: "cas lock me", stdin: "\x1b[2J\n"},
		{args: "cas lock", stderr: "usage", code: 2},
		{args: "incr lock", stderr: "did not run: value is not an integer", code: 2},
		{args: "mput a 1 b", stderr: `"b" has no value`, code: 2},
		{args: "mput a 1 b 2"},
		{args: "mget b none a", stdout: "b\t2\nnone\na\t1\n", stderr: `no key "none"`, code: 1},
		{args: "txn", stdin: "if equals a 1\nthen del a\nthen incr b 10\nelse get b", stdout: "b\t12\n"},
		{args: "txn", stdin: "if present a\nthen del b\nelse get b", stdout: "b\t12\n", stderr: "does not hold", code: 1},
		{args: "txn", stdin: "then del b\nthen rename b", stderr: "line 2", code: 2},
		{args: "scan", stdout: "b\t12\nlock\t\"\\x1b[2J\\n\"\nn\t-4\n"},
		{args: "scan --limit 1", stdout: "b\t12\n", stderr: "more from --start lock"},
		{args: "scan --start m", stdout: "n\t-4\n"},
		{args: "scan x"},
		{args: "gte k", stderr: "unknown command", code: 2},
	} {
		command := exec.Command(testbed.Binary(t), append([]string{"kv", "--cluster", c.File, "--timeout", "1m"}, strings.Fields(step.args)...)...)
		command.Stdin = strings.NewReader(step.stdin)
		got := testbed.StartCommand(t, command).Wait()
		if got.Code != step.code || got.Stdout != step.stdout || !strings.Contains(got.Stderr, step.stderr) {
			t.Fatalf("kv %s: exit code %d, output %.200q, errors %q", step.args, got.Code, got.Stdout, got.Stderr)
		}
	}

	// script gives the command a terminal.
	line := fmt.Sprintf("'%s' kv --cluster '%s' --timeout 1m get lock", testbed.Binary(t), c.File)
	if shown := testbed.MustExec(t, "script", "--quiet", "--return", "--command", line, "/dev/null"); shown != `"\x1b[2J\n"`+"\r\n" {
		t.Errorf("a terminal was sent %q", shown)
	}
	c.KillAll()
	requireRefusal(t, c.Run("kv", "--timeout", "100ms", "put", "k", "v"), "no reply within 100ms", "did not run")
}
