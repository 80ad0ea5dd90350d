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
	{"isolate", func(s *site, n *node, _ *rand.Rand) func() { return s.filter(n, "drop", "drop") }},
	{"one-way", func(s *site, n *node, random *rand.Rand) func() {
		rule := fmt.Sprintf("ip saddr %s drop", pick(random, s.nodes...).ip)
		if random.IntN(2) == 0 {
			return s.filter(n, rule, "accept")
		}
		return s.filter(n, "accept", fmt.Sprintf("ip daddr %s drop", pick(random, s.nodes...).ip))
	}},
	{"loss", func(s *site, n *node, random *rand.Rand) func() {
		rule := fmt.Sprintf("numgen random mod 100 < %d drop", pick(random, 2, 10, 40))
		return s.filter(n, rule, rule)
	}},
}

// diskFaults hit a node that has a file system of its own.
var diskFaults = []fault{
	{"full-disk", func(_ *site, n *node, _ *rand.Rand) func() { return n.disk.Fill() }},
	{"frozen-disk", func(_ *site, n *node, _ *rand.Rand) func() { return n.disk.Freeze() }},
}

// filter applies one nftables rule to what a host receives, and one to what it sends.
func (s *site) filter(n *node, incoming, outgoing string) (heal func()) {
	if n.dpdkPort != "" {
		// Its packets never meet its own kernel's filter.
		s.bridge.MustExec("nft", fmt.Sprintf(`table bridge %s {
			chain in { type filter hook forward priority 0; oifname %q ether type ip %s; }
			chain out { type filter hook forward priority 0; iifname %[2]q ether type ip %[4]s; }
		}`, n.name, n.dpdkPort, incoming, outgoing))
		return func() { s.bridge.MustExec("nft", "delete table bridge "+n.name) }
	}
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
		switch random.IntN(14) {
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
		case 2, 3:
			injected["files-"+string(harmFiles(s, random))]++
		default:
			var heals []func()
			longest := 1200 * time.Millisecond
			for _, i := range random.Perm(len(s.nodes))[:1+random.IntN(3)] {
				chosen := pick(random, faults...)
				if s.nodes[i].disk != nil && random.IntN(3) != 0 {
					// A node has some room reserved, which takes a while to use up.
					chosen, longest = pick(random, diskFaults...), 4*time.Second
				}
				s.t.Logf("%s %s", chosen.name, s.nodes[i].name)
				injected[chosen.name]++
				heals = append(heals, chosen.inject(s, s.nodes[i], random))
			}
			if random.IntN(6) == 0 {
				heals = append(heals, s.filter(s.clients, "numgen random mod 100 < 20 drop", "accept"))
			}
			pause(longest)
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
