package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/ops/noop"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

const ok = "+OK\r\n"

var largest = strings.Repeat("v", kvcmd.MaxValue)

func listen(t *testing.T, options Options) *Server {
	options.Address = "127.0.0.1:0"
	if options.Store == nil {
		options.Store = newStore()
	}
	options.Timeout = cmp.Or(options.Timeout, testbed.Patience)
	server, err := Listen(options)
	testbed.Must(t, err)
	return server
}

// serve runs the server until ctx ends, and returns its address.
func serve(ctx context.Context, t *testing.T, server *Server) string {
	done := make(chan struct{})
	go func() {
		defer close(done)
		server.Serve(ctx)
	}()
	t.Cleanup(func() {
		if <-done; server.unsent.Load() != 0 {
			t.Errorf("%d bytes are still counted as unsent", server.unsent.Load())
		}
	})
	return server.Addr().String()
}

func start(t *testing.T, options Options) string { return serve(t.Context(), t, listen(t, options)) }

func requireReplies(t *testing.T, conn *redistest.Conn, fragments ...string) {
	t.Helper()
	for i, fragment := range fragments {
		if reply := conn.Receive(); !strings.Contains(reply, fragment) {
			t.Fatalf("reply %d is %.100q, want %.100q in it", i, reply, fragment)
		}
	}
}

func TestPipelineIsOneCommand(t *testing.T) {
	store := newStore()
	conn := redistest.Dial(t, start(t, Options{Store: store}))
	// The last command is cut short, and those before it do not wait for its end.
	conn.Send("SET a 1\r\nINCR a\r\nECHO PONG\r\nMULTI\r\nINCR b\r\nSCAN 0\r\nEXEC\r\nGET a\r\n*2\r\n$3\r\nGET\r\n$1")
	requireReplies(t, conn, ok, ":2", "PONG", ok, "QUEUED", "QUEUED", ":1\r\n*2\r\n$1\r\n0\r\n*2\r\n$1\r\na\r\n$1\r\nb", "$1\r\n2")
	if store.Commands() != 1 {
		t.Errorf("the pipeline took %d commands", store.Commands())
	}
	conn.Send("\r\nb\r\n")
	requireReplies(t, conn, "$1\r\n1")
}

func TestPipelinePastALimitIsSplitInOrder(t *testing.T) {
	conn := redistest.Dial(t, start(t, Options{}))
	conn.Send(redistest.Encode([]string{"SET", "big", largest[20:]}))
	conn.Send(strings.Repeat("INCR n\r\nGET big\r\n", 5) + "MGET big big big big big big big\r\n" + strings.Repeat("APPEND big x\r\n", 21) + "INCR n\r\n")
	requireReplies(t, conn, ok)
	for i := range 5 {
		requireReplies(t, conn, fmt.Sprintf(":%d\r\n", i+1), largest[20:])
	}
	requireReplies(t, conn, "-ERR reply is longer than 6291456 bytes; nothing changed")
	for i := range 20 {
		requireReplies(t, conn, fmt.Sprintf(":%d\r\n", kvcmd.MaxValue-19+i))
	}
	requireReplies(t, conn, "-ERR value is longer", ":6\r\n")
}

func TestRefusalsKeepTheConnectionAndDoomATransaction(t *testing.T) {
	conn := redistest.Dial(t, start(t, Options{}))
	for want, command := range map[string][]string{
		"value is longer than 1048576":                       {"SET", "k", largest + "v"},
		"key is longer than 65536":                           {"GET", largest[:kvcmd.MaxKey+1]},
		"command is longer than 6291456":                     append([]string{"MSET"}, slices.Repeat([]string{"a", largest}, 6)...),
		"field is longer than 65536":                         {"HSET", "k", largest[:kvcmd.MaxKey+1], "v"},
		"unknown command 'LPUSH': lists are not supported":   {"LPUSH", "k", "v"},
		"unknown subcommand 'TRACKING': client-side caching": {"CLIENT", "TRACKING", "ON"},
		"unknown command ' [2J  +OK'":                        {"\x1b[2J\r\n+OK"},
		"unknown subcommand 'SET'":                           {"CONFIG", "SET", "save", ""},
		"pattern is longer than 1024":                        {"SCAN", "0", "MATCH", largest[:longestPattern+1]},
		"DB index is out of range":                           {"SELECT", "1"},
	} {
		conn.Send(redistest.Encode(command, []string{"MULTI"}, []string{"SET", "k", "v"}, command, []string{"EXEC"}, []string{"EXISTS", "k"}))
		requireReplies(t, conn, "-ERR "+want, ok, "QUEUED", "-ERR "+want, "-EXECABORT", ":0")
	}
	set := []string{"SET", "k", largest}
	conn.Send(redistest.Encode([]string{"MULTI"}, set, set, set, set, set, set, []string{"EXEC"}, []string{"EXISTS", "k"}))
	requireReplies(t, conn, ok, "QUEUED", "QUEUED", "QUEUED", "QUEUED", "QUEUED", "-ERR transaction is longer", "-EXECABORT", ":0")
}

func TestClientMayWriteAWholePipelineBeforeReading(t *testing.T) {
	conn, count := redistest.Dial(t, start(t, Options{})), 24
	conn.Send(strings.Repeat(redistest.Encode([]string{"ECHO", largest}), count))
	requireReplies(t, conn, slices.Repeat([]string{"$1048576"}, count)...)
}

func TestClientThatNeverReadsIsHeldBackAndDropped(t *testing.T) {
	server := listen(t, Options{Password: []byte("secret")})
	server.stallTime, server.loginTime = 100*time.Millisecond, time.Hour
	socket, err := net.Dial("tcp", serve(t.Context(), t, server))
	testbed.Must(t, err)
	defer func() { _ = socket.Close() }()
	testbed.Must(t, socket.SetDeadline(time.Now().Add(testbed.Patience)))
	for requests := strings.Repeat("HELLO\r\n", 1000); err == nil; {
		_, err = io.WriteString(socket, requests)
		if unsent := server.unsent.Load(); unsent > 2*guestBacklog {
			t.Fatalf("%d bytes of replies wait", unsent)
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the client was not dropped")
	}
}

func TestGuestsAreBoundedInTimeAndNumber(t *testing.T) {
	server := listen(t, Options{Password: []byte("secret")})
	server.loginTime = 50 * time.Millisecond
	if rest := redistest.Dial(t, serve(t.Context(), t, server)).Rest(); rest != "" {
		t.Errorf("a silent guest got %q", rest)
	}

	server = listen(t, Options{MaxConnections: 1})
	address := serve(t.Context(), t, server)
	first := redistest.Dial(t, address)
	first.Do("PING")
	if rest := redistest.Dial(t, address).Rest(); rest != "-ERR max number of clients reached\r\n" {
		t.Errorf("one client too many got %q", rest)
	}
	first.Close()
	testbed.Eventually(t, "the place to be free", func() error {
		if server.connections.Load() != 0 {
			return errors.New("it is taken")
		}
		return nil
	})
	second := redistest.Dial(t, address)
	second.Send("PING\r\n")
	requireReplies(t, second, "PONG")
}

func TestOnlyLoopbackGoesWithoutAPassword(t *testing.T) {
	for _, address := range []string{"", ":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0"} {
		if _, err := Listen(Options{Address: address}); !errors.Is(err, ErrNeedsPassword) {
			t.Errorf("%q gave %v", address, err)
		}
	}
}

type submitFunc func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error)

func (f submitFunc) Submit(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
	return f(ctx, command, keys...)
}

func TestClusterFailuresAreReportedAndNotRetried(t *testing.T) {
	silent := submitFunc(func(ctx context.Context, _ []byte, _ ...[]byte) ([]byte, error) {
		<-ctx.Done()
		return nil, proposer.ErrOutcomeUnknown
	})
	otherApp := &statetest.Submitter{Machine: noop.Machine{}}
	for _, options := range []Options{{Store: silent, Timeout: time.Millisecond}, {Store: otherApp}} {
		conn := redistest.Dial(t, start(t, options))
		conn.Send("INCR a\r\nECHO PONG\r\nSET b 1\r\n")
		requireReplies(t, conn, "-ERR the command's outcome is unknown", "PONG", "-ERR the command's outcome is unknown")
	}
	if otherApp.Commands() != 1 {
		t.Errorf("%d commands were sent", otherApp.Commands())
	}
}

func TestShutdownAnswersTheCommandUnderWay(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	store := newStore()
	address := serve(ctx, t, listen(t, Options{Store: submitFunc(func(ctx context.Context, command []byte, keys ...[]byte) ([]byte, error) {
		if stop(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return store.Submit(ctx, command, keys...)
	})}))
	idle, busy := redistest.Dial(t, address), redistest.Dial(t, address)
	busy.Send("INCR n\r\n")
	if rest := busy.Rest() + idle.Rest(); rest != ":1\r\n" {
		t.Errorf("the clients got %q", rest)
	}
}

func TestCursorsAreSharedBoundedAndFair(t *testing.T) {
	address := start(t, Options{})
	first, second := redistest.Dial(t, address), redistest.Dial(t, address)
	first.Do("MSET", "a", "", "b", "")
	cursor := strings.Split(first.Do("SCAN", "0", "COUNT", "1"), "\r\n")[2]
	second.Send(strings.Repeat("SCAN "+cursor+"\r\n", 2) + "SCAN 12345\r\n")
	requireReplies(t, second, "$1\r\n0\r\n*1\r\n$1\r\nb", "$1\r\n0\r\n*1\r\n$1\r\nb", "-ERR invalid cursor")

	for _, key := range []string{"k", largest[:kvcmd.MaxKey]} {
		var table cursorTable
		slow := table.issue("slow")
		for range 2 * min(maxCursors, maxCursorBytes/len(key)) {
			table.find(table.issue(key))
		}
		if place, _ := table.find(slow); place != "slow" || len(table.byNumber) > maxCursors || table.bytes > maxCursorBytes {
			t.Errorf("the slow scan is at %q, with %d cursors of %d bytes", place, len(table.byNumber), table.bytes)
		}
	}
}
