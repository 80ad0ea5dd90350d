// Package model has SPIN check ppaxos.pml, a model of the agreement protocol.
package model

import (
	_ "embed"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

//go:embed ppaxos.pml
var source []byte

var deep = flag.Bool("deep", false, "also search the larger bounds, which takes minutes and gigabytes")

// bounds are the model's parameters. Each set is searched exhaustively.
type bounds struct {
	name                                                              string
	rounds, repairs, instances, ring, hosts, reboots, wipes, restarts int
}

var (
	quickBounds = []bounds{
		{name: "repair", rounds: 2, repairs: 1, instances: 1, ring: 1, hosts: 1, reboots: 1},
		{name: "trim", rounds: 1, repairs: 1, instances: 2, ring: 1, hosts: 1},
		{name: "rivals", rounds: 3, instances: 1, ring: 1, hosts: 2, reboots: 1, wipes: 1},
		{name: "takeover", rounds: 2, instances: 2, ring: 1, hosts: 1, reboots: 1, wipes: 1},
		{name: "wipes", rounds: 3, instances: 1, ring: 1, hosts: 1, wipes: 2},
		{name: "restart", rounds: 3, instances: 1, ring: 1, hosts: 1, restarts: 1},
	}
	deepBounds = []bounds{
		{name: "repair_and_wipe", rounds: 2, repairs: 1, instances: 1, ring: 1, hosts: 1, reboots: 1, wipes: 1},
		{name: "two_repairs", rounds: 1, repairs: 2, instances: 2, ring: 1, hosts: 1},
		{name: "repair_and_trim", rounds: 2, repairs: 1, instances: 2, ring: 1, hosts: 1},
		{name: "four_rounds", rounds: 4, instances: 1, ring: 1, hosts: 2, wipes: 1},
		{name: "two_restarts", rounds: 3, instances: 1, ring: 1, hosts: 1, restarts: 2},
		{name: "two_slots", rounds: 2, instances: 3, ring: 2, hosts: 1, wipes: 1},
	}
)

func TestAgreement(t *testing.T) {
	all := quickBounds
	if *deep {
		all = append(all, deepBounds...)
	}
	for _, b := range all {
		t.Run(b.name, func(t *testing.T) { search(t, b) })
	}
}

func search(t *testing.T, b bounds) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "ppaxos.pml"), source, 0o600); err != nil {
		t.Fatal(err)
	}
	run := func(line string) string {
		words := strings.Fields(line)
		command := exec.CommandContext(t.Context(), words[0], words[1:]...)
		command.Dir = dir
		output, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v (the Debian packages spin and gcc are needed)\n%s", line, err, output)
		}
		return string(output)
	}
	spin := fmt.Sprintf("spin -DROUNDS=%d -DREPAIRS=%d -DINSTANCES=%d -DRING=%d -DHOSTS=%d -DREBOOTS=%d -DWIPES=%d -DRESTARTS=%d",
		b.rounds, b.repairs, b.instances, b.ring, b.hosts, b.reboots, b.wipes, b.restarts)
	run(spin + " -a ppaxos.pml")
	// Every state is stored whole, so no hash collision hides one.
	run("gcc -O1 -w -DSAFETY -DNOREDUCE -DNOFAIR -DCOLLAPSE -o pan pan.c")
	report := run("./pan -n -w22")
	if strings.Contains(report, "assertion violated") {
		t.Fatalf("the model breaks agreement:\n%s", run(spin+" -t -p -g ppaxos.pml"))
	}
	states := regexp.MustCompile(`(\d+) states, stored`).FindStringSubmatch(report)
	cutShort := regexp.MustCompile(`Search not completed|depth too small|out of memory`).MatchString(report)
	if states == nil || cutShort || !strings.Contains(report, "errors: 0") {
		t.Fatalf("the search was not exhaustive:\n%s", report)
	}
	t.Logf("%+v: %s states", b, states[1])
}
