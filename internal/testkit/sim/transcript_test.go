//go:build !race

package sim

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

var transcriptSeeds = flag.Uint64("sim.transcript-seeds", 8, "the number of seeds on which each transcript must read the same")

var clusterLine = regexp.MustCompile(`(?m)^cluster (sync|wal)$`)

// A transcript is a scenario as text: blocks of commands, each with what it brings about. Its README has
// the commands, and -rewrite fills in the results. The checks of a random seed follow each one.
func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/transcripts/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			for seed := uint64(1); seed <= *transcriptSeeds && !t.Failed(); seed++ {
				playTranscript(t, path, seed)
			}
		})
	}
}

func playTranscript(t *testing.T, path string, seed uint64) {
	text, err := os.ReadFile(path)
	mode := clusterLine.FindSubmatch(text)
	if mode == nil {
		t.Fatalf("%s must begin with `cluster sync` or `cluster wal` (%v)", path, err)
	}
	s := plain(cluster.Durability(mode[1]))
	s.partitions, s.retainedLog = 1, 1<<14
	_, err = play(rand.New(rand.NewPCG(seed, 1)), s, traceOutput(t), func(w *world) {
		n := &narrator{world: w, tap: newTap(w)}
		datadriven.RunTest(t, path, func(t *testing.T, block *datadriven.TestData) string {
			output := n.playBlock(block)
			if w.failure != nil {
				t.Fatalf("%s, seed %d: %v", block.Pos, seed, w.failure)
			}
			if output != block.Expected {
				t.Logf("%s, seed %d: the output differs: %q", block.Pos, seed, output)
			}
			return output
		})
	})
	if err != nil {
		t.Fatalf("seed %d: %v", seed, err)
	}
}

// narrator carries out a transcript's commands.
type narrator struct {
	*world
	tap *tap
	// The rest belongs to the current block, whose packets begin at firstSent.
	firstSent int
	shown     []filter
	results   []string
}

func (n *narrator) say(format string, args ...any) {
	n.results = append(n.results, fmt.Sprintf(format, args...)+"\n")
}

func (n *narrator) playBlock(block *datadriven.TestData) string {
	n.firstSent, n.shown, n.results = len(n.tap.sent), nil, nil
	first := block.Cmd
	for _, argument := range block.CmdArgs {
		first += " " + argument.String()
	}
	for command := range strings.Lines(first + "\n" + block.Input) {
		if words := strings.Fields(command); len(words) > 0 && n.failure == nil {
			n.obey(words[0], words[1:])
		}
	}
	if len(n.shown) > 0 {
		n.runFor(ms) // The last of a multicast's answers is still on its way.
	}
	return strings.Join(append(n.tap.summarise(n.firstSent, n.shown), n.results...), "")
}

func (n *narrator) obey(command string, args []string) {
	switch command {
	case "cluster":
		n.form()
	case "incr", "get":
		n.submit(command, args)
	case "load":
		n.serve(10)
	case "run":
		duration, err := time.ParseDuration(strings.Join(args, " "))
		if err != nil {
			n.failf("run: %v", err)
		}
		n.runFor(duration)
	case "await":
		n.await(strings.Join(args, " "), n.condition(args))
	case "kill", "boot", "forget", "wipe":
		for _, h := range n.tap.hostsNamed(args) {
			n.strike(command, h)
		}
	case "drop":
		n.tap.drops = append(n.tap.drops, n.tap.parseFilter(args))
	case "mend":
		n.tap.drops = nil
	case "resend":
		n.tap.resend(n.tap.parseFilter(args))
	case "show":
		n.shown = append(n.shown, n.tap.parseFilter(args))
	case "any":
		n.sayWhetherSent(args)
	case "status":
		n.sayStatus()
	default:
		n.failf("a transcript has no command %q", command)
	}
}

// form leaves the cluster quiet, with c0's session open.
func (n *narrator) form() {
	n.await("the cluster to form", n.whole)
	n.call(n.clients[0], kvcmd.AppendNoop(nil, nil), []byte("any"))
	n.runFor(300 * ms)
	n.firstSent = len(n.tap.sent)
}

func (n *narrator) submit(verb string, args []string) {
	if len(args) != 1 {
		n.failf("%s takes one key", verb)
		return
	}
	key, name := args[0], verb+" "+args[0]
	command := kvcmd.AppendGet(nil, key)
	if verb == "incr" {
		command = kvcmd.AppendIncrement(nil, key, 1)
	}
	n.tap.story.commands[string(command)] = name
	n.clients[0].submit(command, [][]byte{[]byte(key)}, func(reply []byte, err error) {
		result, malformed := kvcmd.Only(reply)
		switch err = cmp.Or(err, malformed); {
		case err != nil:
			n.say("%s fails: %v", name, err)
		case verb == "incr":
			n.say("%s returns %d", name, result.Integer)
		default:
			n.say("%s returns %s", name, cmp.Or(string(result.Bytes), "nothing"))
		}
	})
}

func (n *narrator) condition(args []string) func() bool {
	switch text := strings.Join(args, " "); {
	case text == "replies":
		return n.idle
	case text == "health":
		return n.whole
	case strings.HasPrefix(text, "waiting for "):
		return func() bool { return strings.Contains(n.waiting(), text) }
	}
	wanted := n.tap.parseFilter(args)
	return func() bool { return len(n.tap.summarise(n.firstSent, []filter{wanted})) > 0 }
}

func (n *narrator) strike(fault string, h *host) {
	r, isReplica := h.process.(*replicaNode)
	_, isSwitch := h.process.(*switchNode)
	switch {
	case fault == "kill":
		h.kill()
	case fault == "boot":
		h.boot()
	case fault == "forget" && isSwitch:
		n.loseAcceptors(h.name)
	case fault == "wipe" && isReplica:
		r.wipe(false)
		r.boot()
	default:
		n.failf("%s does not apply to %s", fault, h.name)
	}
}

// sayWhetherSent looks at all the block's packets for log 0 so far, whether or not they belong to the story.
func (n *narrator) sayWhetherSent(args []string) {
	amount, wanted := "none", n.tap.parseFilter(args)
	if slices.ContainsFunc(n.tap.sent[n.firstSent:], func(p sentPacket) bool { return p.header.Log == 0 && wanted.matches(p) }) {
		amount = "some"
	}
	n.say("%s: %s", strings.Join(args, " "), amount)
}

func (n *narrator) sayStatus() {
	for _, s := range n.switches {
		if s.coordinator == nil || !s.coordinator.Status().Active {
			continue
		}
		status := s.coordinator.Status()
		var serving []string
		for _, member := range slices.Concat(status.Acceptors, status.Replicas) {
			if member.Serving {
				serving = append(serving, member.Name)
			}
		}
		n.say("%s coordinates epoch %d; leader: %s; counted: %s",
			s.name, status.Epoch, cmp.Or(status.Leader, "none"), cmp.Or(strings.Join(serving, " "), "none"))
	}
}
