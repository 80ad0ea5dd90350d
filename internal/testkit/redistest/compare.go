package redistest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// comparison has a connection to each server.
type comparison struct {
	generator
	t            *testing.T
	seed         uint64
	ours, theirs *Conn
	began        time.Time
}

// Compare sends the same random pipelines to the server at address, which must be empty, and to a
// new redis-server, and requires the same replies. The second half of the run is in RESP3. It returns
// the names of the commands that it sent.
func Compare(t *testing.T, address string, seed uint64, pipelines int) map[string]bool {
	// Redis keeps the fields of a hash in order only while their values are shorter than this.
	theirs := StartRedis(t, "--hash-max-listpack-value", "1000000", "--databases", "1")
	c := comparison{
		generator: generator{rand.New(rand.NewPCG(seed, 0)), map[int]bool{}, map[string]bool{}},
		t:         t, seed: seed, ours: Dial(t, address), theirs: Dial(t, theirs), began: time.Now(),
	}
	for round := range pipelines {
		pipeline := make([][]string, 1<<c.random.IntN(6))
		for i := range pipeline {
			pipeline[i] = c.command()
		}
		c.same(pipeline...)
		if round%4 != 0 {
			continue
		}
		c.same([]string{"DISCARD"})
		if round >= pipelines/2 && (c.ours.Do("HELLO", "3")[:4] != "%7\r\n" || c.theirs.Do("HELLO", "3")[:4] != "%7\r\n") {
			t.Fatal("HELLO 3 gave no map")
		}
		if round%32 == 0 {
			c.same(c.fill("SCRIPT FLUSH"))
		}
		c.compareListings()
		c.compareChoices()
		c.compareTimes()
	}
	return c.names
}

func (c *comparison) differ(command []string, got, want any) {
	c.t.Helper()
	c.t.Fatalf("seed %d: %.60q gave %.300q, and Redis %.300q", c.seed, command, got, want)
}

// same requires the same bytes.
func (c *comparison) same(commands ...[]string) {
	c.ours.Send(Encode(commands...))
	c.theirs.Send(Encode(commands...))
	for i, command := range commands {
		if got, want := c.ours.Receive(), c.theirs.Receive(); got != want {
			c.t.Logf("before it in the pipeline: %.60q", commands[:i])
			alike := 0
			for alike < min(len(got), len(want)) && got[alike] == want[alike] {
				alike++
			}
			c.differ(command, got[max(alike-100, 0):], want[max(alike-100, 0):])
		}
	}
}

// sameLines requires the same lines in any order.
func (c *comparison) sameLines(command []string) {
	got, want := c.ours.Do(command...), c.theirs.Do(command...)
	if !slices.Equal(slices.Sorted(strings.Lines(got)), slices.Sorted(strings.Lines(want))) {
		c.differ(command, got, want)
	}
}

func (c *comparison) pattern() (pattern string) {
	for range 1 + c.random.IntN(4) {
		pattern += c.pick(patternParts...)
	}
	return pattern
}

func (c *comparison) compareListings() {
	options := []string{"COUNT", c.pick("3", "10", "1000"), "MATCH", c.pattern(), "TYPE", c.pick("string", "STRING", "hash", "list")}
	options = options[:[]int{0, 2, 4, 4, 4, 6, 6}[c.random.IntN(7)]]
	if got, want := c.ours.ScanAll(options...), c.theirs.ScanAll(options...); !maps.Equal(got, want) {
		c.differ(append([]string{"SCAN"}, options...), slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
	c.sameLines(append(c.fill("KEYS"), c.pattern()))
	c.sameLines(append(c.fill("HSCAN H 0 COUNT 1 MATCH"), c.pick("*", "f*", "?")))
	// Redis counts a key that has expired until something looks at it.
	c.theirs.ScanAll("COUNT", "1000")
	c.same(c.fill("DBSIZE"))
}

// compareChoices requires that a random choice has the shape of Redis's, and is of things that Redis has.
func (c *comparison) compareChoices() {
	c.sameLines(c.fill("HRANDFIELD H 100 WITHVALUES"))
	for _, form := range []string{"RANDOMKEY", "HRANDFIELD H", "HRANDFIELD H N", "HRANDFIELD H -3 WITHVALUES"} {
		command := c.fill(form)
		got, chosen := c.ours.DoBulks(command...)
		want, expected := c.theirs.DoBulks(command...)
		if len(chosen) != len(expected) || got[0] != want[0] || (len(chosen) == 0 && got != want) ||
			strings.Count(got, "*2\r\n") != strings.Count(want, "*2\r\n") {
			c.differ(command, got, want)
		}
		listing := []string{"KEYS", "*"}
		if len(command) > 1 {
			listing = []string{"HGETALL", command[1]}
		}
		if _, all := c.theirs.DoBulks(listing...); slices.ContainsFunc(chosen, func(one string) bool { return !slices.Contains(all, one) }) {
			c.differ(command, got, all)
		}
	}
}

// compareTimes allows for the two servers having run a command at different moments of the comparison.
func (c *comparison) compareTimes() {
	for _, name := range []string{"TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"} {
		command := c.fill(name + " K")
		got, want := c.ours.Do(command...), c.theirs.Do(command...)
		ours, theirs := integer(got[1:]), integer(want[1:])
		slack := time.Since(c.began).Milliseconds() + 1000
		if name[0] != 'P' {
			slack /= 1000
		}
		if got[0] != ':' || (min(ours, theirs) < 0 && ours != theirs) || max(ours-theirs, theirs-ours) > slack {
			c.differ(command, got, want)
		}
	}
	command := c.fill("TIME")
	_, before := c.theirs.DoBulks(command...)
	_, now := c.ours.DoBulks(command...)
	_, after := c.theirs.DoBulks(command...)
	if len(now) != 2 || integer(now[0]) < integer(before[0])-1 || integer(now[0]) > integer(after[0]) || integer(now[1]) > 999_999 {
		c.differ(command, now, before)
	}
}

// integer gives -3, which no reply has, for what is not one.
func integer(text string) int64 {
	number, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return -3
	}
	return number
}
