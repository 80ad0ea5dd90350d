package chaos

import (
	"fmt"
	"math/rand/v2"
	"os"
	"syscall"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// A fault hits one node and returns the call that ends it.
type fault struct {
	name   string
	inject func(s *site, n *node, random *rand.Rand) (heal func())
}

var faults = []fault{
	{"kill", func(s *site, n *node, _ *rand.Rand) func() {
		s.kill(n)
		return func() { s.start(n) }
	}},
	{"stop", func(s *site, n *node, _ *rand.Rand) func() {
		s.mustBeRunning(n)
		n.process.Signal(syscall.SIGSTOP)
		return func() { n.process.Signal(syscall.SIGCONT) }
	}},
	{"isolate", func(_ *site, n *node, _ *rand.Rand) func() { return filter(n, "drop", "drop") }},
	{"one-way", func(s *site, n *node, random *rand.Rand) func() {
		rule := fmt.Sprintf("ip saddr %s drop", pick(random, s.nodes...).ip)
		if random.IntN(2) == 0 {
			return filter(n, rule, "accept")
		}
		return filter(n, "accept", fmt.Sprintf("ip daddr %s drop", pick(random, s.nodes...).ip))
	}},
	{"loss", func(_ *site, n *node, random *rand.Rand) func() {
		rule := fmt.Sprintf("numgen random mod 100 < %d drop", pick(random, 2, 10, 40))
		return filter(n, rule, rule)
	}},
}

// filter applies one nftables rule to what a host receives, and one to what it sends.
func filter(n *node, incoming, outgoing string) (heal func()) {
	n.host.MustExec("nft", fmt.Sprintf(`table ip chaos {
		chain in { type filter hook input priority 0; %s; }
		chain out { type filter hook output priority 0; %s; }
	}`, incoming, outgoing))
	return func() { n.host.MustExec("nft", "delete table ip chaos") }
}

// torment runs episodes of faults for a time, and returns how many of each kind it made.
func torment(s *site, random *rand.Rand, duration time.Duration) map[string]int {
	injected := map[string]int{}
	pause := func(most time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(most)))) }
	for end := time.Now().Add(duration); time.Now().Before(end); pause(500 * time.Millisecond) {
		switch random.IntN(12) {
		case 0:
			injected["kill-all"]++
			for _, n := range s.nodes {
				s.kill(n)
			}
			for _, i := range random.Perm(len(s.nodes)) {
				s.start(s.nodes[i])
			}
		case 1:
			injected["wipe"]++
			wipe(s, pick(random, s.nodes[2:]...))
		default:
			var heals []func()
			for _, i := range random.Perm(len(s.nodes))[:1+random.IntN(3)] {
				chosen := pick(random, faults...)
				s.t.Logf("%s %s", chosen.name, s.nodes[i].name)
				injected[chosen.name]++
				heals = append(heals, chosen.inject(s, s.nodes[i], random))
			}
			if random.IntN(6) == 0 {
				heals = append(heals, filter(s.clients, "numgen random mod 100 < 20 drop", "accept"))
			}
			pause(1200 * time.Millisecond)
			for _, heal := range heals {
				heal()
			}
		}
	}
	return injected
}

// wipe replaces a node's disk. It happens alone: with more faults at once, the cluster may rightly
// wait for an operator.
func wipe(s *site, n *node) {
	s.waitUntilWhole()
	s.t.Logf("wipe %s", n.name)
	s.kill(n)
	testbed.Must(s.t, os.RemoveAll(n.dataDir))
	if n.acceptor {
		s.start(n)
	} else {
		s.start(n, "--join")
	}
	s.waitUntilWhole()
}
