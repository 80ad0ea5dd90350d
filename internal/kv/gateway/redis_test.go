package gateway

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/redistest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the comparison with Redis")
	seeds     = flag.Uint64("seeds", 2, "how many seeds to compare")
)

func TestRandomCommandsGetRedisReplies(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			sent := redistest.Compare(t, start(t, Options{}), seed, 1000)
			// These describe the server, or end the connection.
			for name := range commands {
				if !sent[name] && !slices.Contains([]string{"command", "config", "info", "quit"}, name) {
					t.Errorf("%s was not compared", name)
				}
			}
		})
	}
}

// compareTranscripts sends each script on a new connection to both servers, and reads until they hang up.
func compareTranscripts(t *testing.T, ours, theirs string, scripts []string) {
	for _, script := range scripts {
		var transcripts [2]string
		for i, address := range []string{ours, theirs} {
			conn := redistest.Dial(t, address)
			conn.Send(script + "QUIT\r\nPING\r\n")
			transcripts[i] = conn.Rest()
		}
		if transcripts[0] != transcripts[1] {
			t.Errorf("%.100q gave %q, and Redis %q", script, transcripts[0], transcripts[1])
		}
	}
}

var framings = []string{
	"\r\n\n*0\r\n*-1\r\nPING\n",
	"  ECHO \t a\\n  \r\nECHO \"\"\r\nECHO \"a b\\x41\\xZZ\\n\\q\\\"\"\r\nECHO 'a\\'\\n\"'\r\nECHO a\"b c\"\r\n",
	"ECHO \"open\r\n", "ECHO 'a'b\r\n", "ECHO \"a\\\r\n",
	"*x\r\n", "*01\r\n", "*2147483648\r\n", "*1\r\n:4\r\n", "*1\r\n$-1\r\n", "*1\r\n$x\r\n", "*1\r\n$536870913\r\n",
	"*1\r\n$9223372036854775807\r\n",
	"MULTI\r\nSET k v\r\n", "EXISTS k\r\n",
	"POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k v\r\n", "EXISTS k\r\n",
}

func TestFramingIsRedisFraming(t *testing.T) {
	compareTranscripts(t, start(t, Options{}), redistest.StartRedis(t), framings)
}

func TestLoginIsRedisLogin(t *testing.T) {
	store := newStore()
	ours, theirs := start(t, Options{Store: store, Password: []byte("secret")}), redistest.StartRedis(t, "--requirepass", "secret")
	var everyCommand string
	for name, spec := range commands {
		if !spec.has(beforeLogin) && !slices.Contains([]string{"client", "cluster", "config", "script"}, name) {
			everyCommand += name + strings.Repeat(" 0", max(spec.arity, -spec.arity)-1) + "\r\n"
		}
	}
	compareTranscripts(t, ours, theirs, []string{
		everyCommand + "CLIENT ID\r\nCONFIG GET save\r\nGET\r\nNOSUCH\r\n",
		"AUTH wrong\r\nAUTH secre\r\nAUTH \"\"\r\nAUTH other secret\r\nAUTH\r\nGET k\r\n",
		"HELLO\r\nHELLO 3\r\nHELLO 3 AUTH default wrong\r\nHELLO 3 AUTH default\r\nGET k\r\n",
		"*11\r\n", "*2\r\n$4\r\nAUTH\r\n$16385\r\n",
	})
	if store.Commands() != 0 {
		t.Errorf("%d commands reached the store without a password", store.Commands())
	}
	compareTranscripts(t, ours, theirs, []string{
		"AUTH secret\r\n" + redistest.Encode([]string{"MSET", "a", "1", "b", "2", "c", "3", "d", "4", "e", largest[:20_000]}) + "GET a\r\n",
		"AUTH default secret\r\nAUTH wrong\r\nGET a\r\n",
	})
	conn := redistest.Dial(t, ours)
	conn.Send("HELLO 3 AUTH default secret SETNAME me\r\nCLIENT GETNAME\r\nGET none\r\nHELLO 2\r\nGET none\r\n")
	requireReplies(t, conn, "proto\r\n:3", "me", "_\r\n", "proto\r\n:2", "$-1")
}

// FuzzReadRequest requires that what was read is read the same when a client library sends it.
func FuzzReadRequest(f *testing.F) {
	for _, script := range append(framings, "*2\r\n$3\r\nGET\r\n$0\r\n\r\n", "*1\r\n$1\r\nabc") {
		f.Add(script)
	}
	read := func(in *bufio.Reader) (args []string, err error) {
		raw, err := readRequest(in, true)
		for _, arg := range raw {
			args = append(args, string(arg))
		}
		return args, err
	}
	f.Fuzz(func(t *testing.T, input string) {
		for in := bufio.NewReader(strings.NewReader(input)); ; {
			args, err := read(in)
			if _, skipped := errors.AsType[refusal](err); err != nil && !skipped {
				return
			}
			if again, err := read(bufio.NewReader(strings.NewReader(redistest.Encode(args)))); err != nil || !slices.Equal(again, args) {
				t.Fatalf("%q was read again as %q, %v", args, again, err)
			}
		}
	})
}

// FuzzGlob checks that a scan's prefix leaves out no key that its pattern matches.
func FuzzGlob(f *testing.F) {
	f.Add([]byte(`ab[^c-e\]]?*\*`), []byte("abfgh*"))
	f.Add([]byte(strings.Repeat("*a", 100)+"b"), []byte(strings.Repeat("a", 1000)))
	f.Fuzz(func(t *testing.T, pattern, key []byte) {
		if matchGlob(pattern, key) && !strings.HasPrefix(string(key), string(literalPrefix(pattern))) {
			t.Fatalf("%q matches %q", pattern, key)
		}
	})
}
