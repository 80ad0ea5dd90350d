package chaos

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/diskfault"
)

// harmFiles damages or puts back some files of one node. Like a wipe it happens alone, and it ends only
// when all the data has been read, so that no damage is left to meet the next.
func harmFiles(s *site, random *rand.Rand) diskfault.Harm {
	s.waitUntilWhole()
	n := pick(random, slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool {
		return n.command != "replica" && (!n.acceptor || s.config.Durability != cluster.Sync)
	})...)
	if n.older == "" {
		s.kill(n)
		n.older = filepath.Join(s.t.TempDir(), n.name)
		diskfault.Copy(s.t, n.dataDir, n.older)
		s.start(n)
		s.waitUntilWhole()
		time.Sleep(time.Duration(random.Int64N(int64(time.Second))))
	}
	s.kill(n)
	target, kinds := diskfault.Target{Dir: n.dataDir, Older: n.older}, diskfault.ReplicaKinds
	if n.acceptor {
		kinds = diskfault.SwitchKinds
	}
	for _, other := range s.nodes {
		if other != n && other.older != "" && other.acceptor == n.acceptor {
			target.Elsewhere = append(target.Elsewhere, other.older)
		}
	}
	for {
		kind, harm := pick(random, kinds...), pick(random, diskfault.Harms...)
		if kind == diskfault.WholeNode && (harm == diskfault.Remove || harm == diskfault.Foreign) {
			// The first is a wipe, and the second is refused.
			harm = diskfault.RollBack
		}
		if harmed := target.Inject(s.t, random, kind, harm); len(harmed) > 0 {
			s.t.Logf("%s %v", harm, harmed)
			s.start(n)
			s.waitUntil("the damage to heal", "status")
			// The load goes at the pace of the quicker disks, so the replica on the slow one may not reach a cut under it.
			s.loading.Lock()
			defer s.loading.Unlock()
			s.waitUntil("all the data to be read", "status", "verify", "status")
			return harm
		}
	}
}
