package redistest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var (
	keys = []string{"", "a", "b", "ab", "abc", "A", "k1", "k2", "k-", "k]", "*", "a\\", "{t}1", "{t}2", "{t}", "{}t", "\x00", "\xff\r\n"}
	// There are integers, texts that nearly are, and texts that look like the protocol.
	values = []string{
		"", "0", "1", "-1", "7", "10", "9223372036854775807", "-9223372036854775808", "9223372036854775806", "9223372036854775808",
		"-0", "007", "+1", " 1", "1 ", "1.5", "text", "\x00\xff", "\r\n$-1\r\n", strings.Repeat("long", 700),
	}
	patternParts = []string{"*", "*", "?", "a", "b", "k", "1", "[", "]", "^", "-", "\\", "{t}", "[a-k]", "[^a]", "[2-1]"}
	// In a form, K is a key, V a value and O an option of SET. Some forms are mistakes.
	forms = []string{
		"GET K", "get K", "SET K V", "SET K V", "SeT K V O", "SET K V O O", "SET K V O O O", "SETNX K V", "GETSET K V", "GETDEL K",
		"APPEND K V", "STRLEN K", "DEL K", "DEL K K K", "EXISTS K", "EXISTS K K K K", "INCR K", "DECR K", "INCRBY K V", "DECRBY K V",
		"MGET K", "MGET K K K", "MSET K V", "MSET K V K V K V", "MSET K V K", "MSETNX K V", "MSETNX K V K V", "MSETNX K V K",
		"MULTI", "MULTI", "EXEC", "EXEC", "EXEC", "DISCARD", "PING", "PING V", "ECHO V", "SELECT 0",
	}
	rareForms = []string{
		"PING V V", "NOSUCH", "NOSUCH first second", "AUTH V", "AUTH default V", "AUTH other V", "AUTH V V V", "SELECT text", "SELECT 4294967296",
		"SCAN text", "SCAN 0 COUNT 0", "SCAN 0 COUNT text", "SCAN 0 MATCH", "SCAN 0 O V", "HELLO 4", "HELLO text", "HELLO 3 other",
		"CLIENT SETNAME K", "CLIENT GETNAME", "CLIENT SETNAME", "CLIENT GETNAME K",
	}
)

func pick(random *rand.Rand, choices ...string) string { return choices[random.IntN(len(choices))] }

func randomCommand(random *rand.Rand) []string {
	form := pick(random, forms...)
	if random.IntN(15) == 0 {
		form = pick(random, rareForms...)
	}
	args := strings.Fields(form)
	for i, arg := range args {
		switch arg {
		case "K":
			args[i] = pick(random, keys...)
		case "V":
			args[i] = pick(random, values...)
		case "O":
			args[i] = pick(random, "NX", "nx", "XX", "GET", "get", "other")
		}
	}
	if !slices.Contains(rareForms, form) {
		switch random.IntN(60) {
		case 0:
			args = args[:max(1, len(args)-1)]
		case 1:
			args = append(args, "extra")
		}
	}
	return args
}

// Compare sends the same random pipelines to the server at address, which must be empty, and to a
// new redis-server, and requires the same replies. The second half of the run is in RESP3.
func Compare(t *testing.T, address string, seed uint64, pipelines int) {
	ours, theirs, random := Dial(t, address), Dial(t, StartRedis(t)), rand.New(rand.NewPCG(seed, 0))
	both := func(commands ...[]string) {
		ours.Send(Encode(commands...))
		theirs.Send(Encode(commands...))
		for i, command := range commands {
			if got, want := ours.Receive(), theirs.Receive(); got != want {
				t.Fatalf("seed %d: %.60q gave %.200q, and Redis %.200q\nbefore it in the pipeline: %.60q", seed, command, got, want, commands[:i])
			}
		}
	}
	for round := range pipelines {
		pipeline := make([][]string, 1<<random.IntN(6))
		for i := range pipeline {
			pipeline[i] = randomCommand(random)
		}
		both(pipeline...)
		if round%4 != 0 {
			continue
		}
		both([]string{"DISCARD"})
		if round >= pipelines/2 && (ours.Do("HELLO", "3")[:4] != "%7\r\n" || theirs.Do("HELLO", "3")[:4] != "%7\r\n") {
			t.Fatal("HELLO 3 gave no map")
		}
		options := []string{"COUNT", pick(random, "3", "10", "1000"), "MATCH", "", "TYPE", pick(random, "string", "STRING", "list")}
		for range 1 + random.IntN(4) {
			options[3] += pick(random, patternParts...)
		}
		options = options[:[]int{0, 2, 4, 4, 4, 6}[random.IntN(6)]]
		if got, want := ours.ScanAll(options...), theirs.ScanAll(options...); !maps.Equal(got, want) {
			t.Fatalf("seed %d: SCAN %q gave %q, and Redis %q", seed, options, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
		}
	}
}
