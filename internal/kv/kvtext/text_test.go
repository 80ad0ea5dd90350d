package kvtext

import (
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/statetest"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

func FuzzWord(f *testing.F) {
	for _, text := range []string{"", "plain", "größe", "two words", "\"", "a\\n", "\x1b[2J", "\xff\x00", "a\u202eb", "a\tb\r\n", "\u009b"} {
		f.Add(text, "key")
	}
	f.Fuzz(func(t *testing.T, key, value string) {
		line := strings.TrimSuffix(Line(key, []byte(value), true), "\n")
		if words, err := splitWords(line); err != nil || !slices.Equal(words, []string{key, value}) {
			t.Fatalf("%q was read back as %q, %v", line, words, err)
		}
		if shown := line + ForTerminal(key); strings.ContainsFunc(shown, func(r rune) bool { return r != '\t' && r != '\n' && !unicode.IsPrint(r) }) {
			t.Fatalf("%q is not plain text", shown)
		}
	})
}

func TestScript(t *testing.T) {
	script, err := ParseScript("\ufeff# claim it\r\nif absent \"the lock\"\r\n\nthen put \"the lock\" \"a\\x00\"\n  then incr n 5\n" +
		"else get \"the lock\"\nelse del n\nelse get n\nelse incr n")
	statetest.Must(t, err)
	store := kv.New(&statetest.Submitter{Machine: kvcmd.Machine{}})
	for _, want := range []string{"n\t5\n", "\"the lock\"\t\"a\\x00\"\nn\nn\t1\n"} {
		held, results, err := store.Txn(t.Context(), script.Txn)
		statetest.Must(t, err)
		if got := script.Report(held, results); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAScriptSetsAndReportsLifetimes(t *testing.T) {
	script, err := ParseScript("then put k v 90s\nthen ttl k\nthen persist k\nthen ttl k\nthen expire k 1h\nthen ttl k\nthen ttl none")
	statetest.Must(t, err)
	store := kv.New(&statetest.Submitter{Machine: kvcmd.Machine{}, Now: func() time.Time { return time.Unix(1e9, 0) }})
	held, results, err := store.Txn(t.Context(), script.Txn)
	statetest.Must(t, err)
	if got, want := script.Report(held, results), "k\t1m30s\nk\tnever\nk\t1h0m0s\nnone\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

var mistakes = []string{
	"put k v", "then put k", "then put k v w", "if equals k", "if get k", "then absent k", "then incr k x", `then get "k`, `then get "k"x`,
	"then get \"\xff\"", "then put k v 0s", "then expire k 5",
}

func TestScriptMistakesNameTheirLine(t *testing.T) {
	for _, line := range mistakes {
		if _, err := ParseScript("then get k\n" + line); err == nil || !strings.HasPrefix(err.Error(), "line 2: ") {
			t.Errorf("%q gave %v", line, err)
		}
	}
	if _, err := ParseScript("# nothing\n"); err == nil {
		t.Error("an empty script was taken")
	}
}

func FuzzParseScript(f *testing.F) {
	for _, text := range append(mistakes, "if present k\nthen del k\nelse put k v") {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		script, err := ParseScript(text)
		if err == nil && (len(script.then) != len(script.Txn.Then) || len(script.otherwise) != len(script.Txn.Else)) {
			t.Fatal("an operation has no printer")
		}
	})
}
