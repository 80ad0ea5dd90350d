package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/diskfault"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

var (
	damageCases = flag.Int("damage.cases", 5, "seeded cases of damage to one node's files")
	damageSeed  = flag.Uint64("damage.seed", 1, "seed of those cases")
	damageOnly  = flag.String("damage.only", "", `take only the cases whose "ROLE KIND HARM" matches this regular expression`)
)

// moment says what the node is doing when its files are harmed.
type moment string

const (
	stopped moment = "stopped"
	killed  moment = "killed"
	running moment = "running"
)

// damageBench is a cluster that goes through one case of damage after another.
type damageBench struct {
	t      *testing.T
	c      *testbed.Cluster
	random *rand.Rand
	data   *knownData
	dirs   map[string]string
	// copies has, for each node, its directory as it was the first and the latest time that it stopped.
	copies    map[string]*[2]string
	processes map[string]*testbed.Process
}

func newDamageBench(t *testing.T) *damageBench {
	c := initLocalCluster(t, "--partitions", "2")
	c.Start()
	b := &damageBench{
		t: t, c: c, random: rand.New(rand.NewPCG(*damageSeed, 0)),
		dirs: map[string]string{}, copies: map[string]*[2]string{}, processes: map[string]*testbed.Process{},
	}
	b.data = newKnownData(t, c, b.random)
	for _, node := range c.Config.Replicas {
		b.dirs[node.Name] = node.DataDir
	}
	for _, node := range c.Config.Switches {
		b.dirs[node.Name] = node.DataDir
	}
	// A restart also gives each store its first table files.
	c.KillAll()
	for name := range b.dirs {
		first := b.copy(name)
		b.copies[name] = &[2]string{first, first}
		b.processes[name] = c.StartNode(name)
	}
	waitHealed(t, c)
	return b
}

func (b *damageBench) copy(name string) string {
	path := filepath.Join(b.t.TempDir(), name)
	diskfault.Copy(b.t, b.dirs[name], path)
	return path
}

func (b *damageBench) target(name string) diskfault.Target {
	target := diskfault.Target{Dir: b.dirs[name], Older: b.copies[name][min(b.random.IntN(4), 1)]}
	for _, index := range "012" {
		if other := name[:len(name)-1] + string(index); other != name {
			target.Elsewhere = append(target.Elsewhere, b.copies[other][1])
		}
	}
	return target
}

// end returns what the node has logged, and fails the test if it had ended by itself.
func (b *damageBench) end(name string, how moment) string {
	b.t.Helper()
	process := b.processes[name]
	if !process.Running() {
		b.t.Fatalf("%s ended by itself: %v", name, process.Wait())
	}
	if how == killed {
		b.c.Kill(name)
	} else if b.c.End(name, syscall.SIGTERM); process.Wait().Code != 0 {
		b.t.Fatalf("%s after SIGTERM: %v", name, process.Wait())
	}
	return process.Stderr()
}

// run harms a node's files and requires that every answer stays right and that the cluster heals. It
// returns the harmed paths, and what the node logged afterwards.
func (b *damageBench) run(name string, when moment, harm func(diskfault.Target) []string, flags ...string) (harmed []string, log string) {
	b.t.Helper()
	b.data.write()
	target := b.target(name)
	if when == running {
		before := len(b.processes[name].Stderr())
		// The pause keeps the node from removing a file that has just been chosen.
		b.processes[name].Signal(syscall.SIGSTOP)
		harmed = harm(target)
		b.processes[name].Signal(syscall.SIGCONT)
		b.requireRightAnswersUntilHealed(name)
		log = b.end(name, stopped)[before:]
	} else {
		b.end(name, when)
		latest := b.copy(name)
		harmed = harm(target)
		if kept := b.copies[name]; kept[1] != kept[0] {
			testbed.Must(b.t, os.RemoveAll(kept[1]))
		}
		if b.copies[name][1] = latest; b.random.IntN(2) == 0 {
			b.data.write()
		}
	}
	b.processes[name] = b.c.StartNode(name, flags...)
	b.requireRightAnswersUntilHealed(name)
	return harmed, log + b.processes[name].Stderr()
}

func (b *damageBench) requireRightAnswersUntilHealed(name string) {
	b.t.Helper()
	defer b.data.keepReading()()
	b.processes[name].WaitForOutput("serving")
	if strings.HasPrefix(name, "replica") {
		// The damaged replica may refuse a backup, and the cluster must give one.
		if !b.data.backUp("--from", name) && !b.data.backUp() {
			b.t.Error("no replica gave a backup")
		}
	}
	// Reading everything is what finds damage to a block that no command has needed.
	testbed.Eventually(b.t, "the cluster to heal", func() error {
		if !b.processes[name].Running() {
			b.t.Fatalf("%s ended by itself: %v", name, b.processes[name].Wait())
		}
		for _, command := range []string{"status", "verify", "status"} {
			if result := b.c.Run(command); result.Code != 0 {
				return fmt.Errorf("%s: %v", command, result)
			}
		}
		return nil
	})
}

// flipValue flips a bit of a current value in every file of partition 0 that matches pattern and has one.
func (b *damageBench) flipValue(pattern string) func(diskfault.Target) []string {
	return func(target diskfault.Target) (harmed []string) {
		paths, err := filepath.Glob(filepath.Join(target.Dir, "shard0", "store-*", pattern))
		testbed.Must(b.t, err)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			if at := bytes.Index(content, []byte(valuePrefix)); err == nil && at >= 0 {
				diskfault.FlipBit(b.t, path, 8*at)
				harmed = append(harmed, filepath.Base(path))
			}
		}
		return harmed
	}
}

func namesAny(log string, paths []string) bool {
	return slices.ContainsFunc(paths, func(path string) bool { return strings.Contains(log, path) })
}

func TestDamageToOneNodeGivesNoWrongAnswerAndHeals(t *testing.T) {
	b := newDamageBench(t)
	for _, fixed := range []struct {
		pattern string
		flags   []string
	}{{"*.log", nil}, {"*.sst", nil}, {"*.sst", []string{"--join"}}} {
		// The restart moves the values of a store that was just repaired into a table.
		if fixed.pattern == "*.sst" {
			b.end("replica0", stopped)
			b.processes["replica0"] = b.c.StartNode("replica0")
			waitHealed(t, b.c)
		}
		if harmed, log := b.run("replica0", stopped, b.flipValue(fixed.pattern), fixed.flags...); !namesAny(log, harmed) {
			t.Fatalf("with %v flipped and the flags %v, replica0 named none of them:\n%s", harmed, fixed.flags, log)
		}
	}
	only, err := regexp.Compile(*damageOnly)
	testbed.Must(t, err)
	cases := slices.DeleteFunc(allDamageCases(), func(c damageCase) bool { return !only.MatchString(c.String()) })
	if len(cases) == 0 {
		t.Fatalf("no case matches %q", only)
	}
	named, start := 0, time.Now()
	for number := 0; number < *damageCases && !t.Failed(); number++ {
		if number%len(cases) == 0 {
			b.random.Shuffle(len(cases), func(i, j int) { cases[i], cases[j] = cases[j], cases[i] })
		}
		next := cases[number%len(cases)]
		name, when := fmt.Sprint(next.role, b.random.IntN(3)), []moment{stopped, stopped, killed, killed, running}[b.random.IntN(5)]
		var flags []string
		if next.kind == diskfault.WholeNode && next.harm == diskfault.Remove && next.role == "replica" {
			flags = []string{"--join"}
		}
		if when == running && next.kind == diskfault.WholeNode {
			// A running node takes that for a lost mount, and waits for it to return.
			when = killed
		}
		t.Logf("case %d: %v, on %s, %s", number, next, name, when)
		harmed, log := b.run(name, when, func(target diskfault.Target) []string {
			return target.Inject(t, b.random, next.kind, next.harm)
		}, flags...)
		if namesAny(log, harmed) {
			named++
		} else {
			t.Logf("the node did not name %v", harmed)
		}
	}
	t.Logf("%d seeded cases in %v; in %d the node named a harmed path", *damageCases, time.Since(start).Round(time.Second), named)
}

type damageCase struct {
	role string
	kind diskfault.Kind
	harm diskfault.Harm
}

func (c damageCase) String() string { return fmt.Sprint(c.role, " ", c.kind.Name, " ", c.harm) }

// allDamageCases leaves out a whole directory from another node, which is refused and not healed.
func allDamageCases() (cases []damageCase) {
	for i, kinds := range [][]diskfault.Kind{diskfault.ReplicaKinds, diskfault.SwitchKinds} {
		for _, kind := range kinds {
			for _, harm := range diskfault.Harms {
				if kind != diskfault.WholeNode || harm != diskfault.Foreign {
					cases = append(cases, damageCase{[]string{"replica", "switch"}[i], kind, harm})
				}
			}
		}
	}
	return cases
}
