package script

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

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
			if _, err := ParseReply(raw); err == nil {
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
	call := func(args [][]byte) (Reply, error) {
		var words []string
		for _, arg := range args {
			words = append(words, string(arg))
		}
		return ParseReply(data(words...))
	}
	for _, protocol := range []string{"2", "3"} {
		client := connect(t, address, protocol)
		for _, source := range corpus(t) {
			data("FLUSHALL")
			want := client("EVAL", source, "2", "one", "two", "argument")
			data("FLUSHALL")
			script, err := Compile(source)
			var reply Reply
			if err != nil {
				reply = Reply{Kind: Error, Text: err.Error()}
			} else {
				reply, err = script.Run(t.Context(), Invocation{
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

func run(ctx context.Context, source string) (Reply, error) {
	script, err := Compile(source)
	if err != nil {
		return Reply{Kind: Error, Text: err.Error()}, nil
	}
	return script.Run(ctx, Invocation{Call: func([][]byte) (Reply, error) { return Reply{}, errNoData }})
}

func TestEveryWayToAllocateIsBounded(t *testing.T) {
	const limit = 8 << 20
	const large = "local s = ('x'):rep(1e6) "
	for _, source := range []string{
		"return ('x'):rep(1e12)",
		"local s = 'x' while true do s = s .. s end",
		"while true do pcall(string.rep, 'x', 1e9) end",
		"local t = {} for i = 1, 1e9 do t = {t} end",
		"local all = {} for i = 1, 1e9 do local t = {} t[1e5] = 1 all[i] = t end",
		"local all = {} for i = 1, 1e9 do all[i] = {[1e5] = 1} end",
		"local all = {} for i = 1, 1e9 do all[i] = rawset({}, 1e5, 1) end",
		"local all = {} for i = 1, 1e9 do all[i] = {} table.insert(all[i], 1e5, 1) end",
		"local t = {} for i = 1, 1e9 do t[-i] = i end",
		"local t = {('x'):rep(7000):byte(1, -1)} local all for i = 1, 1e9 do all = {all, unpack(t)} end",
		"local f for i = 1, 1e9 do local g = f f = function() return g end end",
		"local f for i = 1, 1e9 do local g = f local function h() return g end f = h end",
		large + "return s:gsub('.', s)",
		large + "local t = {} for i = 1, 1000 do t[i] = s end return ('%s'):rep(1000):format(unpack(t))",
		large + "local t = {} for i = 1, 1000 do t[i] = s end return table.concat(t)",
		large + "local t = {} for i = 1, 1000 do t[i] = s:upper() end",
		large + "local t = {} for i = 1, 1000 do t[i] = select(2, pcall(error, s)) end",
		large + "local t = {s} for i = 1, 40 do t = {t, t} end return t",
		large + "local t = {s} for i = 1, 40 do t = {t, t} end return cjson.encode(t)",
		large + "local t = {s} for i = 1, 14 do t = {t, t} end return cmsgpack.pack(t)",
		"return cjson.decode('[' .. ('[],'):rep(1e6) .. '1]')",
	} {
		script, err := Compile(source)
		testbed.Must(t, err)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		// Without Run's time limit, which a slow machine would reach first.
		reply, _, err := newInterpreter(limit).run(t.Context(), script, Invocation{})
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrMemory) || allocated > 8*limit {
			t.Errorf("%s: gave %.100q and %v, after allocating %d MiB", source, reply.Text, err, allocated>>20)
		}
	}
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
		ctx, cancel := context.WithTimeoutCause(t.Context(), 30*time.Millisecond, ErrTime)
		if reply, err := run(ctx, source); !errors.Is(err, ErrTime) {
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
		"return 1" + strings.Repeat(" ", MaxSource),
		"return (",
	} {
		if reply, err := run(t.Context(), source); err != nil || reply.Kind != Error {
			t.Errorf("%.80s: gave %v and %v", source, reply, err)
		}
	}
}

func TestAFailedCallCannotBeCaught(t *testing.T) {
	if _, err := run(t.Context(), "pcall(redis.pcall, 'get', 'k') return 1"); !errors.Is(err, errNoData) {
		t.Fatal(err)
	}
}

func TestNothingLastsFromOneRunToTheNext(t *testing.T) {
	in := newInterpreter(MaxMemory)
	for _, source := range []string{
		`redis.setresp(3) KEYS.left = 1
		for _, t in ipairs({_G, redis, string, table, math, cjson, bit, cmsgpack, getmetatable(''), getmetatable(_G)}) do
			pcall(function() t.left = 1 end) pcall(rawset, t, 'left', 1) pcall(setmetatable, t, {__index = {left = 1}})
			pcall(function() setmetatable({}, {__newindex = t}).left = 1 end)
		end
		pcall(loadstring('left = 1')) return 1`,
		`for _, t in ipairs({KEYS, redis, string, table, math, cjson, bit, cmsgpack, getmetatable('')}) do assert(not t.left) end
		assert(not pcall(function() return left end)) return true`,
	} {
		script, err := Compile(source)
		testbed.Must(t, err)
		reply, reusable, err := in.run(t.Context(), script, Invocation{RESP3: true})
		if err != nil || !reusable || reply.Kind != Integer {
			t.Fatalf("gave %v and %v; reusable: %v", reply, err, reusable)
		}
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
		if _, err := ParseReply(reply.AppendRESP(nil, false)); err != nil {
			t.Fatalf("%v: %v", reply, err)
		}
	})
}

func FuzzParseReply(f *testing.F) {
	f.Add([]byte("*3\r\n%1\r\n+a\r\n,1.5\r\n$-1\r\n=5\r\ntxt:a\r\n"))
	f.Fuzz(func(t *testing.T, resp []byte) {
		if reply, err := ParseReply(resp); err == nil {
			if _, err := ParseReply(reply.AppendRESP(nil, true)); err != nil {
				t.Fatalf("%v: %v", reply, err)
			}
		}
	})
}

func BenchmarkRelease(b *testing.B) {
	script, err := Compile("if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0")
	testbed.Must(b, err)
	one := [][]byte{[]byte("a")}
	call := func([][]byte) (Reply, error) { return Reply{Kind: Bulk, Text: "a"}, nil }
	for b.Loop() {
		_, err := script.Run(b.Context(), Invocation{Keys: one, Args: one, Call: call})
		testbed.Must(b, err)
	}
}
