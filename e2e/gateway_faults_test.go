package e2e

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// startGateway returns the port of a new gateway.
func startGateway(t *testing.T, c *testbed.Cluster, flags ...string) string {
	port := strconv.Itoa(testbed.FreePorts(t))
	gateway := c.Background(append([]string{"gateway", "--listen", "127.0.0.1:" + port}, flags...)...)
	gateway.WaitForOutput("serving Redis clients")
	return port
}

// startPatientGateway returns the address of a gateway that outwaits a busy machine.
func startPatientGateway(t *testing.T, c *testbed.Cluster) string {
	return "127.0.0.1:" + startGateway(t, c, "--timeout", testbed.Patience.String())
}

func requireRedisReply(t *testing.T, conn *redistest.Conn, want string, args ...string) {
	t.Helper()
	if got := conn.Do(args...); !strings.HasPrefix(got, want) {
		t.Fatalf("%.40q gave %.100q, want %q", args, got, want)
	}
}

func TestGatewayOnARealCluster(t *testing.T) {
	c := testbed.StartDev(t, "--colocate")
	addresses := []string{startPatientGateway(t, c), startPatientGateway(t, c)}
	t.Run("one hot key", func(t *testing.T) { shareHotKey(t, addresses) })
	t.Run("long commands", func(t *testing.T) { sendLongCommands(t, redistest.Dial(t, addresses[0])) })
	t.Run("freeing", func(t *testing.T) { freeDeadKeys(t, c, redistest.Dial(t, addresses[0])) })
	t.Run("outage", func(t *testing.T) { outlastOutage(t, c) })
	t.Run("one replica left", func(t *testing.T) { pingWithOneReplica(t, c) })
	t.Run("restore", func(t *testing.T) { restoreHashes(t, c, redistest.Dial(t, addresses[0])) })
}

func shareHotKey(t *testing.T, addresses []string) {
	const clients, rounds = 50, 10
	const addOne = "local n = (redis.call('get', KEYS[1]) or 0) + 1 redis.call('set', KEYS[1], n, 'EX', 1000) return n"
	var replies sync.Map
	var running sync.WaitGroup
	for client := range clients {
		conn, command := redistest.Dial(t, addresses[client%len(addresses)]), []string{"EVAL", addOne, "1", "hot"}
		if client%5 == 0 {
			command = []string{"INCR", "hot"}
		}
		running.Go(func() {
			for range rounds {
				replies.Store(conn.Do(command...), true)
			}
		})
	}
	running.Wait()
	for n := 1; n <= clients*rounds; n++ {
		if _, found := replies.Load(fmt.Sprintf(":%d\r\n", n)); !found {
			t.Fatalf("nobody got %d", n)
		}
	}
}

func sendLongCommands(t *testing.T, conn *redistest.Conn) {
	set := []string{"MSET"}
	for i := range 3000 {
		set = append(set, fmt.Sprint("small", i), fmt.Sprintf("%01024d", i))
	}
	requireRedisReply(t, conn, "+OK", set...)
	requireRedisReply(t, conn, "$1024\r\n"+set[len(set)-1], "GET", "small2999")
	large := []string{strings.Repeat("a", 700<<10), strings.Repeat("b", 700<<10), strings.Repeat("c", 700<<10)}
	requireRedisReply(t, conn, "+OK", "MSET", "a", large[0], "b", large[1], "c", large[2])
	if raw, got := conn.DoBulks("MGET", "a", "b", "c"); !slices.Equal(got, large) {
		t.Errorf("MGET gave %.100q", raw)
	}
}

func freeDeadKeys(t *testing.T, c *testbed.Cluster, conn *redistest.Conn) {
	requireRedisReply(t, conn, "+OK", "FLUSHALL")
	requireRedisReply(t, conn, ":0\r\n", "DBSIZE")
	requireRedisReply(t, conn, "+OK", "SET", "plain", "v")
	var pipeline [][]string
	for i := range 2000 {
		pipeline = append(pipeline, []string{"PSETEX", fmt.Sprint("brief", i), "200", "v"})
	}
	conn.Send(redistest.Encode(pipeline...))
	for range pipeline {
		if reply := conn.Receive(); reply != "+OK\r\n" {
			t.Fatalf("PSETEX gave %q", reply)
		}
	}
	// verify counts the values that are stored, dead or alive.
	testbed.Eventually(t, "dead keys to be freed", func() error {
		if got := c.Run("verify"); !strings.Contains(got.Stdout, "agree on 1 keys") {
			return errors.New(got.String())
		}
		return nil
	})
}

func outlastOutage(t *testing.T, c *testbed.Cluster) {
	port := startGateway(t, c)
	client, probe := redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + port}), redistest.Dial(t, "127.0.0.1:"+port)
	defer func() { testbed.Must(t, client.Close()) }()
	testbed.Eventually(t, "a first write", func() error { return client.Set(t.Context(), "once", 0, 0).Err() })
	signalAll := func(signal syscall.Signal) {
		for _, replica := range c.Config.Replicas {
			testbed.Must(t, syscall.Kill(c.Pid(replica.Name), signal))
		}
	}
	signalAll(syscall.SIGSTOP)
	resume := sync.OnceFunc(func() { signalAll(syscall.SIGCONT) })
	defer resume()
	// The gateway gives up before the client does, which would then send the command again.
	if err := client.Incr(t.Context(), "once").Err(); err == nil || !strings.HasPrefix(err.Error(), "ERR the command") {
		t.Errorf("INCR gave %v", err)
	}
	requireRedisReply(t, probe, "-ERR the command", "PING")
	resume()
	var count int
	testbed.Eventually(t, "the cluster to answer", func() (err error) {
		count, err = client.Get(t.Context(), "once").Int()
		return err
	})
	if count > 1 {
		t.Errorf("one INCR ran %d times", count)
	}
}

func pingWithOneReplica(t *testing.T, c *testbed.Cluster) {
	conn := redistest.Dial(t, "127.0.0.1:"+startGateway(t, c))
	await := func(want string, args ...string) {
		testbed.Eventually(t, args[0]+" to give "+want, func() error {
			if reply := conn.Do(args...); !strings.HasPrefix(reply, want) {
				return errors.New(reply)
			}
			return nil
		})
	}
	signalMost := func(signal syscall.Signal) {
		for _, replica := range c.Config.Replicas[1:] {
			testbed.Must(t, syscall.Kill(c.Pid(replica.Name), signal))
		}
	}
	await("+PONG", "PING")
	signalMost(syscall.SIGSTOP)
	resume := sync.OnceFunc(func() { signalMost(syscall.SIGCONT) })
	defer resume()
	await("-ERR the command did not run", "PING")
	// A plain command still works, and does not make the cluster look well.
	await("$-1", "GET", "missing")
	requireRedisReply(t, conn, "-ERR the command did not run", "PING")
	resume()
	await("+PONG", "PING")
}

func restoreHashes(t *testing.T, c *testbed.Cluster, conn *redistest.Conn) {
	requireRedisReply(t, conn, ":2", "HSET", "user", "name", "ann", "age", "7")
	requireRedisReply(t, conn, ":1", "EXPIREAT", "user", "5000000000")
	backup := filepath.Join(t.TempDir(), "backup")
	c.MustRun("verify")
	c.MustRun("backup", backup)
	c.KillAll()

	// The other two replicas get a checkpoint from the one that is restored, and then do without it.
	restored := initLocalCluster(t, "--partitions", strconv.Itoa(c.Config.Partitions))
	restored.MustRun("restore", backup, "--name", "replica0")
	restored.Start()
	restored.MustRun("verify")
	restored.Kill("replica0")
	conn = redistest.Dial(t, startPatientGateway(t, restored))
	requireRedisReply(t, conn, "*4\r\n$4\r\nname\r\n$3\r\nann\r\n$3\r\nage\r\n$1\r\n7\r\n", "HGETALL", "user")
	requireRedisReply(t, conn, ":5000000000\r\n", "EXPIRETIME", "user")
}
