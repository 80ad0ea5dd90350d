package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

func TestRedisClientsWorkUnchanged(t *testing.T) {
	port := strconv.Itoa(testbed.FreePorts(t))
	address := "127.0.0.1:" + port
	c := testbed.StartDev(t, "--colocate", "--resp", address)

	t.Run("same replies as redis-server", func(t *testing.T) {
		patient := startPatientGateway(t, c)
		redistest.Compare(t, patient, 100, 100)
		requireRedisReply(t, redistest.Dial(t, patient), "+OK", "FLUSHALL")
	})
	t.Run("redis-cli", func(t *testing.T) {
		for _, step := range []struct{ args, stdin, want string }{
			{"set colour green", "", "OK\n"},
			{"-3 get colour", "", "green\n"},
			{"", "multi\nincr visits\nappend colour ish\nexec\n", "OK\nQUEUED\nQUEUED\n1\n8\n"},
			{"--pipe", "SET piped:1 a\r\nSET piped:2 b\r\n", "errors: 0, replies: 2\n"},
			{"--scan --pattern piped:*", "", "piped:1\npiped:2\n"},
		} {
			command := exec.Command("redis-cli", append([]string{"-p", port}, strings.Fields(step.args)...)...)
			command.Stdin = strings.NewReader(step.stdin)
			if got := testbed.StartCommand(t, command).Wait(); got.Code != 0 || got.Stderr != "" || !strings.HasSuffix(got.Stdout, step.want) {
				t.Errorf("redis-cli %s: %s", step.args, got)
			}
		}
		requireValue(t, c, "colour", "greenish")
		if got := testbed.MustExec(t, "redis-cli", "-p", port, "--bigkeys"); !strings.Contains(got, "4 strings with 11 bytes") {
			t.Errorf("--bigkeys printed %s", got)
		}
		stat := testbed.Start(t, "stdbuf", "-oL", "redis-cli", "-p", port, "--stat", "-i", "0.2")
		stat.WaitForOutput("\n4   ")
		if stat.Kill(); strings.Contains(stat.Stdout(), "922337") {
			t.Errorf("--stat printed %s", stat.Stdout())
		}
	})
	t.Run("redis-benchmark", func(t *testing.T) {
		for _, flags := range [][]string{nil, {"-P", "10", "-r", "1000"}} {
			got := testbed.Exec(t, "redis-benchmark", append(flags, "-p", port, "-t", "set,get,incr,mset", "-n", "500", "-q")...)
			if got.Code != 0 || got.Stderr != "" || strings.Count(got.Stdout, "requests per second") != 4 {
				t.Errorf("redis-benchmark %q: %s", flags, got)
			}
		}
		requireValue(t, c, "counter:__rand_int__", "500")
	})
	t.Run("go-redis", func(t *testing.T) { useGoRedis(t, &redis.Options{Addr: address}) })
	t.Run("password and TLS", func(t *testing.T) { useGuardedGateway(t, c) })
	c.MustRun("verify")
}

func useGoRedis(t *testing.T, options *redis.Options) {
	ctx, client := t.Context(), redis.NewClient(options)
	defer func() { testbed.Must(t, client.Close()) }()
	var keys []string
	_, err := client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for i := range 25 {
			keys = append(keys, fmt.Sprintf("go:%02d", i))
			pipe.Set(ctx, keys[i], i, 0)
		}
		return nil
	})
	testbed.Must(t, err)
	var values *redis.SliceCmd
	_, err = client.TxPipelined(ctx, func(pipe redis.Pipeliner) error {
		pipe.IncrBy(ctx, "go:01", 10)
		pipe.SetNX(ctx, "go:02", "ignored", 0)
		values = pipe.MGet(ctx, "go:01", "go:02", "go:none")
		return nil
	})
	if err != nil || !slices.Equal(values.Val(), []any{"11", "2", nil}) {
		t.Errorf("a transaction gave %v, %v", values.Val(), err)
	}
	if err := client.Get(ctx, "go:none").Err(); !errors.Is(err, redis.Nil) {
		t.Errorf("a missing key gave %v", err)
	}
	scan := client.Scan(ctx, 0, "go:*", 0).Iterator()
	if scanned := slices.Collect(scan.Vals(ctx)); scan.Err() != nil || !slices.Equal(scanned, keys) {
		t.Errorf("a scan gave %q, %v", scanned, scan.Err())
	}
	if known, err := client.Command(ctx).Result(); err != nil || !known["get"].ReadOnly || known["mset"].StepCount != 2 {
		t.Errorf("COMMAND gave %v, %v", known, err)
	}
}

func useGuardedGateway(t *testing.T, c *testbed.Cluster) {
	port := strconv.Itoa(testbed.FreePorts(t))
	passwordFile := filepath.Join(c.Config.Credentials, credentials.GatewayPassword)
	authorityFile := filepath.Join(c.Config.Credentials, credentials.AuthorityCertificate)
	requireRefusal(t, c.Run("gateway", "--listen", "0.0.0.0:"+port), "needs a password", "--password-file")
	emptyFile := filepath.Join(t.TempDir(), "empty")
	testbed.Must(t, os.WriteFile(emptyFile, []byte("\n"), 0o600))
	requireRefusal(t, c.Run("gateway", "--listen", "127.0.0.1:"+port, "--password-file", emptyFile), "must hold one line")

	gateway := c.Background("gateway", "--listen", "127.0.0.1:"+port, "--tls", "--password-file", passwordFile, "--log-level", "debug")
	gateway.WaitForOutput("serving Redis clients")
	secret, err := os.ReadFile(passwordFile)
	testbed.Must(t, err)
	password := strings.TrimSpace(string(secret))
	if got := testbed.Exec(t, "redis-cli", "-p", port, "--no-auth-warning", "-a", password, "del", "colour"); got.Code == 0 {
		t.Errorf("a client without TLS got %s", got)
	}
	if got := testbed.Exec(t, "redis-cli", "-p", port, "--tls", "--cacert", authorityFile, "del", "colour"); !strings.Contains(got.Stdout, "NOAUTH") {
		t.Errorf("a client without the password got %s", got)
	}
	requireValue(t, c, "colour", "greenish")

	authority, err := os.ReadFile(authorityFile)
	testbed.Must(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	useGoRedis(t, &redis.Options{Addr: "127.0.0.1:" + port, Password: password, TLSConfig: &tls.Config{RootCAs: roots}})
	if ended := gateway.Stop(); ended.Code != 0 || strings.Contains(ended.Stdout+ended.Stderr, password) {
		t.Errorf("the gateway failed or logged its password: %s", ended)
	}
}
