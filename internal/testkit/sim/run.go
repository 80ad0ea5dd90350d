package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/protocol/engine"
	"github.com/partitioned-paxos/ppaxos/internal/protocol/members"
)

// faultTime is the simulated time for which faults are injected.
const faultTime = 2 * time.Second

// Run plays one seed: a random cluster under load and faults, which is then healed and checked. It
// returns the counters of all the parts, named "part.counter". Trace may be nil.
func Run(seed uint64, trace io.Writer) (counters map[string]uint64, err error) {
	random := rand.New(rand.NewPCG(seed, 0))
	return play(random, randomShape(random), trace, func(w *world) {
		n := newNemesis(w)
		w.setPace(pick[time.Duration](random, 20, 40, 80) * time.Millisecond)
		w.schedule(w.upTo(200*time.Millisecond), n)
		w.operate()
		finishLeases := w.leaseUnderWrongClocks()
		w.runFor(faultTime)
		n.stopped = true
		finishLeases()
		if w.chance(0.25) {
			w.requireProgressDespiteCuts()
		}
	})
}

// play runs a script on a new cluster, heals the cluster and checks it.
func play(random *rand.Rand, s shape, trace io.Writer, script func(*world)) (counters map[string]uint64, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	w, err := newWorld(random, s, trace)
	if err != nil {
		return nil, err
	}
	script(w)
	w.heal()
	w.requireProgress()
	w.compareReplicas()
	w.checkHistory()
	for _, h := range w.hosts {
		h.kill()
	}
	for _, part := range []string{"pipeline", "coordinator", "engine", "proposer"} {
		for _, name := range []string{".drop_stranger", ".drop_bad_body", ".malformed_values"} {
			if w.counters[part+name] > 0 {
				w.failf("%s counted among well-behaved nodes", part+name)
			}
		}
	}
	for _, name := range []string{"engine.damage_found", "engine.disputes"} {
		if w.counters[name] > 0 && w.counters["sim.replicas_harmed"] == 0 {
			w.failf("%s counted, though no replica was harmed", name)
		}
	}
	return w.counters, w.failure
}

// operate does what needs an operator. When a replica that lost its disk keeps the
// cluster from re-forming, it has the cluster go on without that replica.
func (w *world) operate() {
	w.after(100*time.Millisecond, w.operate)
	w.rebuildStrandedDissenter()
	for _, r := range w.replicas {
		if !r.up || !r.engine.Status().Joining || w.referee.whole.With(r.id) != members.All(len(w.replicas)) {
			continue
		}
		w.reformWithout(r)
	}
}

// reformWithout gives the operator's command, and reports whether a coordinator took it.
func (w *world) reformWithout(r *replicaNode) bool {
	// People are slower than the simulated cluster: their commands are minutes apart.
	at := time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC).Add(1000 * w.now)
	for _, s := range w.switches {
		if s.coordinator != nil && s.coordinator.ReformWithout([]string{r.name}, at) == nil {
			w.tracef("the operator tells %s to re-form without %s", s.name, r.name)
			w.count("reforms_without_a_replica")
			return true
		}
	}
	return false
}

// heal ends every fault. Packets that are late stay on their way.
func (w *world) heal() {
	w.tracef("healing")
	w.network.weather, w.network.intercept = weather{}, nil
	for _, h := range w.hosts {
		h.cutOff, h.failing, h.fuse, h.onDeath = 0, 0, nil, nil
	}
	for _, r := range w.replicas {
		r.syncTime, r.transferTime = usualSyncTime, usualTransferTime
	}
	for _, s := range w.switches {
		s.syncTime = 0
	}
	for _, c := range w.clients {
		// A NAT that forgets a mapping between two retries is a fault.
		if c.nat != nil {
			c.nat.lifetime = max(c.nat.lifetime, time.Minute)
		}
	}
	w.bootAll()
}

// requireProgress has every pending command end, every node count again, and new commands succeed.
func (w *world) requireProgress() {
	w.setPace(0)
	w.await("the pending commands", w.idle)
	w.await("every node to serve", func() bool { return w.whole() && !w.referee.harmed })
	for _, c := range w.clients {
		goal := c.acknowledged + 3
		w.await(c.name+" to be served", func() bool {
			if len(c.calls) == 0 && c.acknowledged < goal {
				c.begin()
			}
			return len(c.calls) == 0
		})
	}
}

func (w *world) idle() bool {
	return !slices.ContainsFunc(w.clients, func(c *client) bool { return len(c.calls) > 0 })
}

// whole reports whether a coordinator sees a leader armed and every acceptor and replica counting.
func (w *world) whole() bool {
	for _, r := range w.replicas {
		if !r.up || !r.engine.Status().Ready {
			return false
		}
	}
	return slices.ContainsFunc(w.switches, func(s *switchNode) bool {
		if s.coordinator == nil {
			return false
		}
		status := s.coordinator.Status()
		for _, member := range slices.Concat(status.Acceptors, status.Replicas) {
			if !member.Serving {
				return false
			}
		}
		return status.Active && status.Waiting == ""
	})
}

// compareReplicas does what `ppaxos verify` does.
func (w *world) compareReplicas() {
	var id uint64
	w.await("a cut on every replica", func() bool {
		id++
		digests := w.digestsAt(id)
		for i, digest := range digests {
			if !slices.Equal(digest, digests[0]) {
				w.failf("agreement: replicas differ at one position\nr0: %v\nr%d: %v", digests[0], i, digest)
			}
		}
		return digests != nil
	})
}

// digestsAt returns nil if some replica did not take the cut soon, as when it passed it by a checkpoint.
func (w *world) digestsAt(id uint64) (all [][]engine.LogDigest) {
	var cuts []<-chan *engine.Cut
	for _, r := range w.replicas {
		ready, cancel := r.engine.ExpectCut(id)
		defer cancel()
		cuts = append(cuts, ready)
	}
	pick(w.random, w.replicas...).engine.ProposeCut(id)
	for tries := 0; slices.ContainsFunc(cuts, func(ready <-chan *engine.Cut) bool { return len(ready) == 0 }); tries++ {
		if tries == 20 {
			return nil
		}
		w.runFor(5 * time.Millisecond)
	}
	for _, ready := range cuts {
		cut := <-ready
		digests, err := cut.Digests()
		cut.Release()
		if err != nil {
			return nil
		}
		all = append(all, digests)
	}
	return all
}

func (w *world) checkHistory() {
	auditor := w.clients[0]
	command, err := w.history.Audit(nil)
	w.await("the receipts", func() bool {
		if command != nil && len(auditor.calls) == 0 {
			auditor.submit(command, nil, func(reply []byte, failure error) {
				if failure == nil {
					command, err = w.history.Audit(reply)
				}
			})
		}
		return command == nil
	})
	if err == nil && w.failure == nil {
		err = w.history.Check(time.Minute)
	}
	if err != nil {
		w.failf("%v", err)
	}
}
