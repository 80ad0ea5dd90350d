package script_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/kv/script"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// connect returns a function that runs a command on a Redis server and gives the reply's bytes.
func connect(t *testing.T, address, protocol string) func(args ...string) []byte {
	socket, err := net.Dial("tcp", address)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	do := func(args ...string) (raw []byte) {
		testbed.Must(t, socket.SetDeadline(time.Now().Add(testbed.Patience)))
		_, err := io.WriteString(socket, redistest.Encode(args))
		testbed.Must(t, err)
		for part := make([]byte, 4096); ; {
			count, err := socket.Read(part)
			testbed.Must(t, err)
			raw = append(raw, part[:count]...)
			if _, err := script.ParseReply(raw); err == nil {
				return raw
			}
		}
	}
	do("HELLO", protocol)
	return do
}

func corpus(t testing.TB) []string {
	text, err := os.ReadFile("testdata/scripts.lua")
	testbed.Must(t, err)
	return append(strings.Split(strings.TrimSpace(string(text)), "\n"),
		"local a = 1\n\nerror('third line')", "#!lua flags=no-writes,allow-stale\nreturn 1", "#!lua\n\nreturn nothing",
		"#!python\nreturn 1", "#!lua flags=odd\nreturn 1", "#!lua name=x\nreturn 1", "#!lua")
}

func TestScriptsGiveWhatTheyGiveInRedis(t *testing.T) {
	address := redistest.StartRedis(t)
	data := connect(t, address, "3")
	call := func(args [][]byte) (script.Reply, error) {
		var words []string
		for _, arg := range args {
			words = append(words, string(arg))
		}
		return script.ParseReply(data(words...))
	}
	for _, protocol := range []string{"2", "3"} {
		client := connect(t, address, protocol)
		for _, source := range corpus(t) {
			data("FLUSHALL")
			want := client("EVAL", source, "2", "one", "two", "argument")
			data("FLUSHALL")
			compiled, err := script.Compile(source)
			var reply script.Reply
			if err != nil {
				reply = script.Reply{Kind: script.Error, Text: err.Error()}
			} else {
				reply, err = compiled.Run(t.Context(), script.Invocation{
					Keys: [][]byte{[]byte("one"), []byte("two")}, Args: [][]byte{[]byte("argument")}, RESP3: protocol == "3", Call: call,
				})
				testbed.Must(t, err)
			}
			// Redis leaves the line out of an error that one of its C functions raises.
			got := string(reply.AppendRESP(nil, protocol == "3"))
			if got != string(want) && strings.Replace(got, "-ERR user_script:1: ", "-ERR ", 1) != string(want) {
				t.Errorf("RESP%s: %s\n   gave %q\n  Redis %q", protocol, source, got, want)
			}
		}
	}
}

var errNoData = errors.New("no data")

func run(ctx context.Context, source string) (script.Reply, error) {
	compiled, err := script.Compile(source)
	if err != nil {
		return script.Reply{Kind: script.Error, Text: err.Error()}, nil
	}
	return compiled.Run(ctx, script.Invocation{Call: func([][]byte) (script.Reply, error) { return script.Reply{}, errNoData }})
}

func TestEveryLongComputationCanBeStopped(t *testing.T) {
	for _, source := range []string{
		"while true do end",
		"while true do pcall(function() while true do end end) end",
		"local function f() return f() end f()",
		"return ('a'):rep(60):find(('a*'):rep(30) .. 'b')",
		"return ('('):rep(1e6):find('%b()')",
		"table.insert({}, -2e9, 1)",
		"local s, t = ('x'):rep(1e7), {} for i = 1, 1e4 do t[i] = s end table.sort(t)",
	} {
		ctx, cancel := context.WithTimeoutCause(t.Context(), 30*time.Millisecond, script.ErrTime)
		if reply, err := run(ctx, source); !errors.Is(err, script.ErrTime) {
			t.Errorf("%s: gave %v and %v", source, reply, err)
		}
		cancel()
	}
}

func TestDepthIsAnErrorOfTheScript(t *testing.T) {
	for _, source := range []string{
		"local function f() return 1 + f() end return f()",
		"local function f() return assert(pcall(f)) end return f()",
		"local function f() return (('a'):gsub('a', f)) end return f()",
		"local t = {} t[1] = t return cjson.encode(t)",
		"return cjson.decode(('['):rep(1e5))",
		"return cmsgpack.unpack(('\\145'):rep(1e5))",
		"return ('a'):rep(1e5):find(('a?'):rep(1e5))",
		"return unpack({}, 1, 1e9)",
		"return " + strings.Repeat("{", 5000) + strings.Repeat("}", 5000),
		"return 1" + strings.Repeat(" ", script.MaxSource),
		"return (",
	} {
		if reply, err := run(t.Context(), source); err != nil || reply.Kind != script.Error {
			t.Errorf("%.80s: gave %v and %v", source, reply, err)
		}
	}
}

func TestAFailedCallCannotBeCaught(t *testing.T) {
	if _, err := run(t.Context(), "pcall(redis.pcall, 'get', 'k') return 1"); !errors.Is(err, errNoData) {
		t.Fatal(err)
	}
}

// FuzzScript also reaches the parsers of patterns, formats, JSON and MessagePack.
func FuzzScript(f *testing.F) {
	for _, source := range corpus(f) {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		reply, _ := run(ctx, source)
		if strings.Contains(reply.Text, "runtime error") && !strings.Contains(source, "runtime") {
			t.Fatal(reply.Text)
		}
		if _, err := script.ParseReply(reply.AppendRESP(nil, false)); err != nil {
			t.Fatalf("%v: %v", reply, err)
		}
	})
}

func FuzzParseReply(f *testing.F) {
	f.Add([]byte("*3\r\n%1\r\n+a\r\n,1.5\r\n$-1\r\n=5\r\ntxt:a\r\n"))
	f.Fuzz(func(t *testing.T, resp []byte) {
		if reply, err := script.ParseReply(resp); err == nil {
			if _, err := script.ParseReply(reply.AppendRESP(nil, true)); err != nil {
				t.Fatalf("%v: %v", reply, err)
			}
		}
	})
}

func BenchmarkRelease(b *testing.B) {
	compiled, err := script.Compile("if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0")
	testbed.Must(b, err)
	one := [][]byte{[]byte("a")}
	call := func([][]byte) (script.Reply, error) { return script.Reply{Kind: script.Bulk, Text: "a"}, nil }
	for b.Loop() {
		_, err := compiled.Run(b.Context(), script.Invocation{Keys: one, Args: one, Call: call})
		testbed.Must(b, err)
	}
}
