package chaos

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

var (
	total     = flag.Duration("chaos.duration", 12*time.Second, "time under faults, over all rounds")
	roundTime = flag.Duration("chaos.round", 6*time.Second, "time under faults for each cluster")
	firstSeed = flag.Uint64("chaos.seed", 2, "seed of the first round; each round takes the next")
)

// A seed fixes a round's cluster and its list of faults. The timing is the machine's.
func TestChaos(t *testing.T) {
	testbed.Binary(t)
	rounds, acknowledged, counts := max(1, int(*total / *roundTime)), 0, map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+uint64(rounds) && !t.Failed(); seed++ {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			site := newSite(t, seed, random)
			load := startLoad(site, seed)
			injected := torment(site, random, *roundTime)
			site.waitUntilWhole()
			acknowledged += load.finishAndCheck()
			site.waitUntilWhole()
			site.mustRun("verify")
			site.stop()
			for name, count := range injected {
				counts[name] += count
			}
		})
	}
	t.Logf("%d rounds, %d acknowledged commands, faults %v", rounds, acknowledged, counts)
}
